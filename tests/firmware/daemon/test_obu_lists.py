import threading

import pytest

from support.air import START, Air, seeded_pki
from tvss.daemon.obu_storage import StoredRevocations
from tvss.errors import Reason, TvssError
from tvss.host.log import Log
from tvss.revocation.pcrl import SignedLists
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.storage import revocation_store


@pytest.fixture
def pki():
    return seeded_pki()


def boot(pki, folder):
    obu, log = pki.obu(), Log("test")
    return obu, StoredRevocations(obu.verifier.revocations, str(folder), log), log


def meet(pki, obu, stored, lists, notice=None):
    air = Air(rsu := pki.rsu(), obu)
    rsu.lists.install(lists, START)
    if notice:
        rsu.lists.take_notice(RevokedBackends.read(notice, pki.anchor, START))
    air.on_event = lambda station, event: stored.handle(event)
    air.run(0.2)
    return air


@pytest.mark.parametrize("in_parts", [True, False])
def test_what_was_fetched_is_in_force_after_a_restart(pki, tmp_path, in_parts):
    listed = [(pki.window, pki.random_bytes(10)) for _ in range(700)]
    lists = pki.sign_lists([listed[:350], listed[350:]], {77: 2**31})
    lists = lists if in_parts else SignedLists(lists.whole)
    obu, stored, _ = boot(pki, tmp_path)
    meet(pki, obu, stored, lists)
    stored.finish()
    obu, stored, _ = boot(pki, tmp_path)
    held = obu.verifier.revocations
    assert (all(held.lists_pc(*pc) for pc in listed), held.rsus) == (True, {77: 2**31})


def test_a_revoked_backend_stays_revoked_after_a_restart(pki, tmp_path):
    stolen, (obu, stored, _) = pki.lists(9), boot(pki, tmp_path)
    notice = pki.revoke_backend()
    meet(pki, obu, stored, pki.lists(0), notice)
    stored.finish()
    obu, stored, _ = boot(pki, tmp_path)
    meet(pki, obu, stored, stolen)
    assert (obu.drops[Reason.BACKEND_REVOKED], obu.verifier.revocations.count_from(0)) == (1, 0)


def test_the_main_loop_goes_on_while_a_list_is_written_and_a_failure_is_tried_again(
    pki, tmp_path, monkeypatch
):
    (obu, stored, log), disk = boot(pki, tmp_path), threading.Event()

    def slow_failure(*_):
        disk.wait(30)
        raise TvssError("the disk is full")

    meet(pki, obu, stored, pki.lists(9))
    with monkeypatch.context() as patch:
        patch.setattr(revocation_store, "write", slow_failure)
        stored.tend()
        assert log.problems == {}
        disk.set()
        stored.finish()
    assert log.problems == {"list storage": "the disk is full"}
    stored.finish()
    assert (log.problems, boot(pki, tmp_path)[0].verifier.revocations.count_from(0)) == ({}, 9)
