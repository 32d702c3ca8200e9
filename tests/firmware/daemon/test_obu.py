"""The OBU daemon's share in keeping a history and erasing the past. Its loop is turned by hand."""

import pytest

from support.air import START, T, seeded_pki
from support.rogue import LyingRsu
from support.spending import of_kind
from tvss.config.file import load_settings
from tvss.daemon import base
from tvss.daemon import obu as obu_daemon
from tvss.errors import TvssError
from tvss.storage import spend_log
from tvss.storage.identity import load_obu_identity, save_identity
from tvss.storage.obu_store import ObuStore
from tvss.testpki.boxes import write_obu
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind


class Box(obu_daemon.ObuDaemon):
    clock = uptime = START

    def __init__(self, folder):
        self.pki = seeded_pki()
        self.rsu, self.stored_at_each_request = LyingRsu.at(self.pki, TEST_PLACE), []
        settings = load_settings(write_obu(self.pki.enrol_vehicle(8), str(folder), "obu"))
        self.state = settings.main.state_dir
        super().__init__(settings, f"local:{folder}/air", load_obu_identity(self.state))

    def now(self):
        return self.clock

    def transmit(self, frames):
        for wsm in of_kind(Kind.REQUEST, frames):
            self.stored_at_each_request.append(
                len(spend_log.load(self.state, self.station.wallet.key.public))
            )
            self.rsu.receive(wsm, self.clock)

    def pass_rsu(self):
        for _ in range(10):
            self.take_turn()
            self.clock = self.uptime = self.clock + 0.01
            for wsm in self.rsu.frames_to_send(self.clock):
                self.station.receive(wsm, self.clock)
        self.take_turn()


@pytest.fixture
def new_box(tmp_path, monkeypatch):
    box = Box(tmp_path)
    monkeypatch.setattr(base, "uptime", lambda: box.uptime)
    yield box
    box.control.close()
    box.link.close()


@pytest.fixture
def box(new_box):
    new_box.pass_rsu()
    return new_box


def test_each_claim_is_in_its_file_before_its_request_leaves(box):
    assert box.stored_at_each_request == [1, 3]


def test_a_disk_that_refuses_the_claims_costs_no_pc_and_gets_them_later(new_box, monkeypatch):
    def fail(*_):
        raise TvssError("the disk is failing")

    box, wallet = new_box, new_box.station.wallet
    with monkeypatch.context() as patch:
        patch.setattr(spend_log, "append", fail)
        patch.setattr(spend_log, "save", fail)
        box.pass_rsu()
    assert box.station.pseudonym(box.clock)
    box.uptime += 1
    box.take_turn()
    assert spend_log.load(box.state, wallet.key.public) == wallet.spend_history.showings != []


def test_a_report_is_on_disk_when_its_caller_is_answered(box):
    box.control.handlers["report"]({"signed": box.station.sign(b"ice", box.clock), "note": ""})
    assert ObuStore(box.state, box.station.wallet, print).load_reports() == (box.station.reports.queue, [])


def test_tokens_from_a_depot_bring_their_renewed_ec_to_the_running_daemon(box):
    held = load_obu_identity(box.state)
    ec = held.certificate
    renewed = box.pki.authority.certify_vehicle(ec.public, ec.not_before, ec.not_after + 1, ec.number)
    save_identity(box.state, held._replace(certificate=renewed))
    box.control.handlers["reload_tokens"]({})
    assert box.station.wallet.certificate.raw == renewed.raw


@pytest.mark.parametrize(("uptime", "erased"), [(10, 0), (2 * T, 2)])
def test_with_no_rsu_in_range_it_erases_by_its_uptime_and_not_by_its_clock(box, uptime, erased):
    box.clock, box.uptime = box.clock + 2 * T, box.uptime + uptime
    while box.take_turn() <= box.uptime:
        pass
    assert load_obu_identity(box.state).ratchet.window == box.pki.window + erased
