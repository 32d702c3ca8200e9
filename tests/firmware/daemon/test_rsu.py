"""The RSU daemon's writes, and its share of the message calls. Its loop is turned by hand."""

import time
from math import inf

import pytest

from support.air import flip
from support.cast import refused
from support.daemons import calm_window
from support.spending import of_kind
from tvss.config.file import load_settings
from tvss.daemon.rsu import RsuDaemon
from tvss.errors import Reason, TvssError
from tvss.pki.message import sign_rsu_message
from tvss.storage.identity import load_rsu_identity
from tvss.testpki.boxes import write_rsu
from tvss.testpki.pki import ThrowawayPki
from tvss.wire.frames import Kind
from tvss_lab.harness.boxes import wait_for


class Box(RsuDaemon):
    def __init__(self, folder):
        self.pki, self.sent = ThrowawayPki(time.time(), calm_window()), []
        settings = load_settings(write_rsu(self.pki, str(folder), "rsu"))
        settings = settings._replace(rsu=settings.rsu._replace(sync_spool=True))
        self.state = settings.main.state_dir
        super().__init__(settings, f"local:{folder}/air", load_rsu_identity(self.state))
        self.spool = self._recorder.spool
        self._recorder.due = inf  # the tests do its upkeep

    def transmit(self, frames):
        self.sent += frames

    def serve(self, obu, until):
        def turn():
            seen = len(self.sent)
            self.take_turn()
            for wsm in self.sent[seen:]:
                obu.receive(wsm, self.now())
            for wsm in obu.frames_to_send(self.now()):
                self._heard.append(wsm)
            return until()

        wait_for("the exchange", turn)

    def call(self, name, **request):
        return self.control.handlers[name](request)


@pytest.fixture
def box(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.setswitchinterval", lambda _: None)
    monkeypatch.setattr("tvss.host.loop.Loop.spawn", lambda *_: None)  # no thread outlives the test
    box = Box(tmp_path)
    yield box
    box.spool.close_segment()
    box.control.close()
    box.link.close()


def fail(*_):
    raise TvssError("the disk is failing")


@pytest.mark.parametrize("step", ["append", "sync"])
def test_no_answer_leaves_until_its_redemption_is_on_disk(box, monkeypatch, step):
    obu = box.pki.obu()
    with monkeypatch.context() as patch:
        patch.setattr(box.spool, step, fail)
        box.serve(obu, until=lambda: box.station.issued)
    assert (of_kind(Kind.ANSWERS, box.sent), box.station.standing.can_record) == ([], False)
    box._recorder.tend()
    assert box.spool.waiting_bytes
    box.serve(obu, until=lambda: obu.pseudonym(box.now()))


def test_a_new_ca_key_is_stored_once_the_disk_allows(box, monkeypatch):
    box.station.learn_ca_key(box.pki.authority.rolled_over(2**32 - 1, box.pki.random_bytes).anchor.newest.raw)
    box.take_turn()
    with monkeypatch.context() as patch:
        patch.setattr("tvss.daemon.recorder.save_identity", fail)
        box._recorder.tend()
    assert "storage" in box.log.problems
    box._recorder.tend()
    assert len(load_rsu_identity(box.state).anchor.keys) == 2


def test_an_rsu_signs_nothing_as_a_vehicle(box):
    with refused(Reason.NO_PSEUDONYM):
        box.call("sign", payload=b"")


def test_a_program_is_told_when_the_link_is_down(box):
    box.message_link.fault = "it is down"
    with refused(Reason.SEND_FAILED):
        box.call("send", payload=b"red")


def test_an_rsus_message_verifies_only_for_a_caller_who_asks_for_those(box):
    signed = sign_rsu_message(box.station.key, box.station.certificate, b"red", None, box.now())
    assert box.call("verify", signed=signed, rsus=True)["rsu"] == box.station.certificate.number
    with refused(Reason.UNKNOWN_VERSION):
        box.call("verify", signed=signed)
    with refused(Reason.MESSAGE_FORGED):
        box.call("verify", signed=flip(signed), rsus=True)
    assert box.station.drops == {Reason.UNKNOWN_VERSION: 1, Reason.MESSAGE_FORGED: 1}
