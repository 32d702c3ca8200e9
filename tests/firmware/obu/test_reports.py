import pytest

from support.air import START, Air, T, north, seeded_pki
from tvss.daemon.obu_storage import ObuStorage
from tvss.errors import Reason
from tvss.host.log import Log
from tvss.obu import tuning
from tvss.obu.machine import Obu
from tvss.obu.wallet import Wallet
from tvss.pki.message import Verifier
from tvss.pki.report import MAX_REPORT_AGE, REPORT_CONTEXT, REPORTS_PER_PC
from tvss.revocation.held import Revocations
from tvss.storage.identity import load_obu_identity
from tvss.testpki.boxes import write_obu
from tvss.wire.backhaul import REDEMPTION_RECORD, REPORT_RECORD
from tvss.wire.frames import Kind, open_frame


class Road:
    """A vehicle on its real storage, that has just bought PCs and has something to report."""

    def __init__(self, folder):
        self.pki, self.state = seeded_pki(), str(folder / "obu")
        self.home, self.liar = self.pki.rsu(), self.pki.obu()
        write_obu(self.pki.enrol_vehicle(120), str(folder), "obu")
        self.boot()
        Air(self.home, self.liar).run(0.1)
        self.visit(START + 1, self.home)
        self.report(b"lie")

    def boot(self):
        self.obu = Obu(Wallet(*load_obu_identity(self.state)), random_bytes=self.pki.random_bytes)
        self.storage = ObuStorage(self.obu.wallet, self.obu.reports, self.state, Log("obu"))

    def report(self, payload):
        self.obu.report(self.liar.sign(payload, START + 1), "")

    def visit(self, now, rsu=None, acknowledged=True, seconds=0.3):
        """The reports that the RSU recorded, and whether it sold a PC."""
        rsu = rsu or self.pki.rsu()
        self.obu.set_position(rsu.certificate.position)
        air = Air(rsu, self.obu, now=now)
        air.blocks = lambda sender, receiver, wsm: not acknowledged and open_frame(wsm)[0] == Kind.ANSWERS
        air.on_event = lambda station, event: station is self.obu and self.storage.handle(event)
        air.run(seconds)
        self.storage.tend()
        records, verifier = (
            air.records(),
            Verifier(self.pki.anchor, Revocations()),
        )
        reports = [verifier.authenticate(r[1:], REPORT_CONTEXT) for r in records if r[:1] == REPORT_RECORD]
        return reports, any(record[:1] == REDEMPTION_RECORD for record in records)


@pytest.fixture
def road(tmp_path):
    return Road(tmp_path)


@pytest.mark.parametrize("restarted", [False, True])
def test_after_a_lost_acknowledgement_a_report_goes_under_its_old_pc_where_nothing_is_bought(road, restarted):
    [first], _ = road.visit(START + 2, road.home, acknowledged=False)
    if restarted:
        road.boot()
    assert road.visit(START + 8 * T, road.pki.rsu(north(200_000))) == ([], True)
    [again], bought = road.visit(START + 9 * T, road.pki.rsu(north(220_000)))
    assert (again.pseudonym.id, bought, road.obu.reports.queue) == (first.pseudonym.id, False, [])


def test_what_was_signed_is_offered_for_storing_before_it_is_sent(road):
    air = Air(road.home, road.obu, now=START + 2)
    assert air.run(1, lambda: road.obu.reports.signed)
    assert air.frames(Kind.REPORT) == []


def test_while_its_pc_lasts_a_report_is_dated_afresh_for_a_release_0_1_0_rsu(road):
    [first], _ = road.visit(START + 2, road.home, acknowledged=False)
    [again], _ = road.visit(START + 300)
    assert again.pseudonym.id == first.pseudonym.id
    assert again.time == pytest.approx(START + 300, abs=0.3)


def test_one_visit_never_sees_reports_under_two_pcs(road):
    road.visit(START + 2, road.home, acknowledged=False)
    road.report(b"another")
    [fresh], _ = road.visit(START + T, seconds=1)
    [late], _ = road.visit(START + T + 60)
    assert (fresh.pseudonym.window, late.pseudonym.window) == (road.pki.window + 1, road.pki.window)


def test_reports_past_one_pcs_share_wait_for_the_next(road):
    assert len(road.visit(START + 2, road.home)[0]) == 1
    for count in range(REPORTS_PER_PC):
        road.report(b"%d" % count)
    assert len(road.visit(START + 3, road.home, seconds=3)[0]) == REPORTS_PER_PC - 1
    assert len(road.visit(START + T, road.home)[0]) == 1


def refusing(rsu):
    rsu.verifier.revocations.rsus[1] = 2**32 - 1  # the issuer of the reporter's PC
    return rsu


def test_one_rsu_cannot_make_a_vehicle_give_a_report_up_but_eight_can(road):
    pest = refusing(road.pki.rsu())
    for count in range(tuning.REPORT_REFUSALS + 1):
        road.visit(START + 5 + 61 * count, pest, seconds=0.1)
    assert pest.drops[Reason.RSU_REVOKED] == tuning.REPORT_REFUSALS + 1
    for count in range(tuning.REPORT_REFUSALS - 1):
        assert len(road.obu.reports.queue) == 1
        road.visit(START + 600 + 5 * count, refusing(road.pki.rsu()), seconds=0.1)
    assert (road.obu.reports.queue, road.obu.drops[Reason.REFUSED_BY_PEER]) == ([], 1)


def test_a_report_that_no_rsu_would_take_any_more_is_counted_and_erased(road):
    road.visit(START + 2, road.home, acknowledged=False)
    road.visit(START + MAX_REPORT_AGE + 10)
    assert road.obu.drops[Reason.MESSAGE_STALE] == 1
    road.boot()
    assert (road.obu.reports.queue, road.obu.reports.signed) == ([], {})


def test_a_stored_report_whose_signature_no_longer_holds_is_not_signed_again(road):
    road.visit(START + 2, road.home, acknowledged=False)
    road.obu.learn_ca_key(road.pki.authority.rolled_over(int(START), road.pki.random_bytes).anchor.newest.raw)
    road.storage.handle(*road.obu.take_events())
    road.storage.tend()
    road.boot()
    assert (road.obu.reports.queue, road.obu.drops) == ([], {Reason.CA_KEY_RETIRED: 1})
