"""A radio link that comes and goes, and a backend that is slow, down or talks nonsense."""

import os
import time

import pytest

from support.daemons import DAY, Daemons, calm_window
from support.faults import FakeClock
from support.mock_backend import certificate_for, http
from support.namespace import Namespace
from support.paths import Middlebox
from tvss.client import Reason, Refused
from tvss.obu.machine import ObuOptions
from tvss.revocation.tbl import TblDelta
from tvss.storage.identity import load_rsu_identity, save_identity
from tvss.wire import backhaul, cbor
from tvss_lab.harness.boxes import wait_for

NO_TOP_UP = ObuOptions(token_stock=4)


def served(real, tap, clock=time.time, tokens=16):
    vehicle = real.pki.obu(options=NO_TOP_UP, tokens=tokens)
    tap.drive(vehicle, lambda: vehicle.pseudonym(clock()), clock)
    return vehicle.pseudonym(clock())


def test_both_daemons_wait_for_a_link_that_goes_down_or_vanishes_and_then_use_it(real):
    with Namespace() as space:
        boxes = rsu, obu = space.start(real.rsu(), "rsu"), space.start(real.obu(), "obu")
        obu.wait_until("PCs", lambda s: s["pseudonyms_ahead"] == 2)
        for ahead, fault in ((3, "down"), (4, "gone")):
            for box in boxes:
                space.run(
                    "ip", "link", *(("set", box.role, "down") if fault == "down" else ("del", box.role))
                )
            for box in boxes:
                status = box.wait_until("the fault", lambda s: "radio" in s["problems"])
                assert not status["ready"]
                assert "tvss radio status" in status["problems"]["radio"]
            with pytest.raises(Refused) as refusal:
                obu.client.send(b"unheard")
            assert refusal.value.reason is Reason.SEND_FAILED
            obu.client.prefetch(ahead)
            for box in boxes:
                if fault == "down":
                    space.run("ip", "link", "set", box.role, "up")
                else:
                    space.add_link(box.role)
            obu.wait_until("more PCs", lambda s, ahead=ahead: s["pseudonyms_ahead"] == ahead and s["ready"])
            rsu.wait_until("recovery", lambda s: s["ready"] and not s["problems"])


def test_a_backend_that_never_answers_holds_up_no_vehicle(real):
    backend = real.backend()
    backend.fault = lambda path: [b""] * backend.closed.wait(120)
    rsu = real.rsu(extra=backend.config).start()
    wait_for("a call", lambda: backend.calls)
    tap = real.tap()
    served(real, tap)
    wait_for("an upload", lambda: backhaul.RECORDS in backend.calls)
    served(real, tap)
    assert rsu.client.status()["spool"]["bytes"]
    assert rsu.stop() == 0


def lists(pki, after=0, key=None, **fields):
    delta = TblDelta(after, after, int(time.time()), False, b"").sign(key or pki.backend_key, pki.backend)
    return http(200, cbor.encode({"tbl": delta, "pcrl": None, "ca_keys": [], **fields}))


NONSENSE = {
    "not HTTP": (lambda pki: os.urandom(300) + b"\n", "cannot reach"),
    "a proxy's page": (lambda pki: http(200, b"<html>Sign in</html>"), "not ours"),
    "an error": (lambda pki: http(500, cbor.encode({"error": "on\nfire\x1b[2J"})), "500: on?fire?[2J"),
    "too much": (lambda pki: http(200, bytes(3 << 20)), "too long"),
    "wrong types": (lambda pki: lists(pki, tbl=7), "'tbl' is missing"),
    "a forged TBL": (lambda pki: lists(pki, key=pki.enrol_rsu()[1]), "list_forged"),
    "a gap in the TBL": (lambda pki: lists(pki, after=99), "bad answer"),
    "a forged PCRL": (lambda pki: lists(pki, after=1, pcrl=pki.pcrl(3)[:-64] + bytes(64)), "list_forged"),
    "a forged CA key": (
        lambda pki: lists(pki, ca_keys=[b"\1\1" + pki.anchor.raw_keys[0][2:]]),
        "ca_key_forged",
    ),
}


@pytest.mark.parametrize("kind", NONSENSE)
def test_nonsense_from_the_backend_is_named_and_costs_no_list_or_redemption(real, kind):
    pki, backend, (nonsense, words) = real.pki, real.backend(), NONSENSE[kind]
    backend.pcrl, backend.tbl = pki.pcrl(5), [real.revocation()]
    rsu = real.rsu(extra=backend.config).start()
    rsu.wait_until("the lists", lambda s: s["backend"]["online"])
    answer = nonsense(pki)
    backend.fault = lambda path: [answer] if path == backhaul.LISTS or b"ca_keys" not in answer else []
    rsu.wait_until("a complaint", lambda s: words in s["problems"].get("backend", ""))
    pseudonym = served(real, real.tap())
    status = rsu.wait_until("a failed upload", lambda s: "upload" in s["problems"])
    assert (status["tbl"]["entries"], status["pcrl"]["entries"], status["ca_generation"]) == (1, 5, 0)
    backend.fault = None
    wait_for("the upload", lambda: pseudonym.id in backend.pc_ids)
    rsu.wait_until("recovery", lambda s: s["backend"]["online"] and not s["problems"])


def test_a_revocation_is_stored_even_if_the_pcrl_beside_it_is_bad(real):
    backend = real.backend()
    backend.pcrl, backend.tbl = b"\x01 no list", [real.revocation()]
    rsu = real.rsu(extra=backend.config).start()
    rsu.wait_until("a complaint", lambda s: "backend" in s["problems"])
    backend.go_down()
    rsu.stop(kill=True)
    assert rsu.start().client.status()["tbl"]["entries"] == 1


def test_a_day_without_the_backend_loses_no_list_or_redemption_even_across_a_restart(tmp_path):
    with Daemons(tmp_path, calm_window(900)) as real:
        pki, backend, tap, clock = real.pki, real.backend(), real.tap(), FakeClock(tmp_path / "clock")
        revoked, seconds = pki.obu(options=NO_TOP_UP, tokens=110), pki.anchor.window_seconds
        backend.tbl = [pki.tbl_entry(revoked.wallet, pki.window)]
        backend.pcrl, backend.clock = pki.pcrl(5, filler_window=pki.window + 100), clock.now
        rsu = real.rsu(extra=backend.config).start(env=clock.env)
        wait_for("the stored lists", (tmp_path / "rsu" / "last-sync").exists)
        backend.go_down()
        issued = set()
        for windows in (1, 32, 64, 96):
            clock.shift(windows * seconds)
            issued.add(served(real, tap, clock.now, tokens=110).id)
        rsu.stop(kill=True)

        status = rsu.start(env=clock.env).client.status()
        assert status["tbl"]["age"] == pytest.approx(96 * seconds, abs=600)
        assert (status["tbl"]["stale"], status["look_ahead"], status["pcrl"]["entries"]) == (True, 0, 5)
        tap.drive(revoked, lambda: revoked.drops[Reason.TOKEN_BLACKLISTED], clock.now)
        backend.fault = None
        wait_for("the upload", lambda: issued <= backend.pc_ids)
        rsu.wait_until("look-ahead", lambda s: s["look_ahead"] == 8 and not s["tbl"]["stale"])
        wait_for("an empty spool", lambda: not list((tmp_path / "rsu" / "spool").iterdir()))


def test_an_expired_rsu_says_so_and_renews_itself_once_the_backend_is_back(real):
    pki, backend, state = real.pki, real.backend(), str(real.folder / "rsu")
    rsu = real.rsu(extra=backend.config)
    identity = load_rsu_identity(state)
    expired = certificate_for(pki, "rsu", identity.key.public, 1, int(pki.now) - 30, lifetime=20)
    save_identity(state, identity._replace(certificate=expired))
    backend.go_down()
    status = rsu.start().wait_until("complaints", lambda s: {"certificate", "renewal"} <= set(s["problems"]))
    assert (status["ready"], status["silenced_by"]) == (False, "certificate_expired")
    backend.fault = None
    assert served(real, real.tap()).issuer.not_after > pki.now + DAY
    rsu.wait_until("recovery", lambda s: s["ready"] and not s["problems"])
    rsu.stop(kill=True)
    assert load_rsu_identity(state).certificate.not_after > pki.now + DAY


def test_a_new_ca_key_reaches_the_disks_of_an_rsu_and_a_passing_vehicle(real):
    pki = real.pki
    boxes = real.rsu(extra=real.backend().config).start(), real.obu().start()
    pki.authority = pki.authority.rolled_over(int(pki.now) + 30 * DAY, os.urandom)
    for box in boxes:
        box.wait_until("the new key", lambda s: s["ca_generation"] == 1)
    for box in boxes:
        box.stop()
    assert boxes[1].start().client.status()["ca_generation"] == 1
    assert len(load_rsu_identity(str(real.folder / "rsu")).anchor.keys) == 2


def test_an_obu_whose_tokens_are_used_up_says_so_and_gets_more_through_an_rsu(real):
    obu = real.obu(wallet=real.pki.enrol_vehicle(0), extra="\nconfig obu\n option token_stock 150\n").start()
    assert "pass an RSU with a backend" in obu.client.status()["problems"]["tokens"]
    real.rsu(extra=real.backend().config).start()
    obu.wait_until("tokens and a PC", lambda s: s["tokens"] == 150 and s["ready"] and not s["problems"])
    obu.stop(kill=True)
    assert obu.start().client.status()["tokens"] == 150


def test_an_obu_that_the_ca_refuses_says_what_it_needs(real):
    backend = real.backend()
    backend.token_refusal = Reason.EC_BLACKLISTED
    real.rsu(extra=backend.config).start()
    obu = real.obu(wallet=real.pki.enrol_vehicle(0)).start()
    obu.wait_until("the CA's word", lambda s: "enrol this box again" in s["problems"].get("tokens", ""))
    assert obu.client.status()["tokens_refused"] == "ec_blacklisted"


def test_a_relay_through_the_configs_proxy_gets_round_a_connection_that_died_silently(real):
    backend = real.backend()
    proxy = real.enter_context(Middlebox(int(backend.url.rpartition(":")[2]), b"HTTP/1.1 200 OK\r\n\r\n"))
    extra = backend.config + " option backend_proxy http://{}:{}\n".format(*proxy.address)
    real.rsu(extra=extra).start().wait_until("the backend", lambda s: s["backend"]["online"])
    tap, first, second = real.tap(), *(real.pki.obu(options=NO_TOP_UP, tokens=0) for _ in range(2))
    tap.drive(first, lambda: first.wallet.tokens)
    proxy.forget()
    tap.drive(second, lambda: second.wallet.tokens)
    assert proxy.requests[-1].startswith(b"CONNECT")
