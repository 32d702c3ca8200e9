"""The backend acts on each check that it makes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.air import flip
from support.servers import DAY, DENVER, Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.pki.redemption import Claim
from tvss.wire import backhaul
from tvss_backend import api, ca_link, reports, roster, service, tbl
from tvss_backend.backend import Backend
from tvss_backend.roster import Roster
from tvss_ca import service as service_of_ca
from tvss_server import ca_api
from tvss_server.client import Rejected
from tvss_server.errors import Unavailable
from tvss_server.home import KEYS

pytestmark = sqlite_only


def states(world):
    return [case.state for case in world.backend.rows(service.cases)]


def convicted(world):
    """A clone, of which the CA has yet to hear."""
    rsu, van = Rsu(world), Vehicle(world)
    rsu.upload(van.spend(rsu), van.spend(rsu, as_clone=True))
    assert states(world) == ["pending"]


def intercept(world, monkeypatch, path, stand_in):
    """Calls to the CA on this path go to `stand_in`, which is given the true call."""
    true = world.backend.link.call

    def call(called, document):
        return stand_in(lambda: true(called, document)) if called == path else true(called, document)

    monkeypatch.setattr(world.backend.link, "call", call)


def test_an_rsu_that_is_revoked_during_its_long_poll_gets_no_answer(world, monkeypatch):
    rsu, admit, looked = Rsu(world), Roster.check_in_service, threading.Semaphore(0)
    rsu.poll()
    monkeypatch.setattr(Roster, "check_in_service", lambda *both: (admit(*both), looked.release()))
    with ThreadPoolExecutor() as pool:
        held = pool.submit(status_of, rsu.poll, 300)
        assert all(looked.acquire(timeout=60) for _ in ("at the door", "for news"))
        world.ca.run("revoke", "rsu", rsu.name, "--reason", "stolen")
        world.settle()
        world.backend.api.polls.wake()
        assert held.result(60) == 403


@pytest.mark.parametrize(
    ("path", "document"),
    [(backhaul.RECORDS, {"records": [b""]}), (backhaul.TOKENS, {"requests": [b""]}), (backhaul.RENEW, {})],
)
def test_an_rsu_that_has_used_up_its_allowance_is_told_to_wait(world, monkeypatch, path, document):
    for burst in ("RECORD_BURST", "TOKEN_REQUEST_BURST"):
        monkeypatch.setattr(roster, burst, 2)
    world.backend.start()
    rsu = Rsu(world)
    with pytest.raises(Rejected) as rejection:  # noqa: PT012
        for _ in range(4):
            rsu.call(path, document)
    assert rejection.value.status == 429
    world.now += 1
    rsu.call(path, document)


def test_calls_do_not_pile_up_behind_the_ca(world, monkeypatch):
    monkeypatch.setattr(api, "MAX_WAITING_FOR_CA", 0)
    assert status_of(Rsu(world).renew) == 503


def test_a_backend_does_not_start_with_a_key_that_is_not_its_certificates(world):
    home = world.backend.home
    home.write_json(KEYS, seed=new_key().seed.hex(), ca_secret=world.backend.core.keys.ca_secret)
    with pytest.raises(TvssError, match="is damaged"):
        Backend(home)


def test_a_certificate_that_the_ca_did_not_sign_is_not_adopted(world):
    core = world.backend.core
    held = core.view.certificate.raw
    with pytest.raises(Unavailable, match="certificate_forged"), core.database.write() as connection:
        ca_link.adopt(connection, {"ca_keys": [], "certificate": flip(held)})
    assert core.refresh().certificate.raw == held


def test_a_case_stays_pending_until_its_revocation_has_come_down_the_feed(world, monkeypatch):
    convicted(world)
    with monkeypatch.context() as patch:
        intercept(world, patch, ca_api.REVOCATIONS, lambda call: {**call(), "entries": []})
        world.backend.link.step()
    assert states(world) == ["pending"]
    world.settle()
    assert states(world) == ["revoked"]


def test_a_case_stays_pending_while_the_ca_lacks_its_key_file(world, monkeypatch):
    def refuse(_call):
        raise Rejected(world.ca.url, 422, "ca_key_unknown")

    convicted(world)
    intercept(world, monkeypatch, ca_api.REVOKE, refuse)
    assert (status_of(world.backend.link.step), states(world)) == (422, ["pending"])


def test_a_slow_copy_does_not_set_back_the_feed_that_another_has_followed(world, monkeypatch):
    def revoke_one():
        world.ca.run("revoke", "vehicle", Vehicle(world).name, "--reason", "stolen")

    def overtaken(call):
        answer = call()
        revoke_one()
        ca_link.CaLink(world.backend.core).step()
        return answer

    revoke_one()
    intercept(world, monkeypatch, ca_api.REVOCATIONS, overtaken)
    world.backend.link.step()
    newest = max(row.sequence for row in world.ca.rows(service_of_ca.revocations))
    assert world.backend.core.refresh().state["ca_sequence"] == newest


def test_two_copies_that_carry_one_case_close_it_once(world, monkeypatch):
    def overtaken(call):
        ca_link.CaLink(world.backend.core).step()
        return call()

    convicted(world)
    intercept(world, monkeypatch, ca_api.REVOKE, overtaken)
    world.backend.link.step()
    assert [row["action"] for row in world.backend.run("audit")["entries"]] == ["revoked", "revoke", "init"]


def test_a_second_key_that_the_holder_did_not_sign_convicts_nobody(world):
    rsu, thief = Rsu(world), new_key()
    true = Vehicle(world).spend(rsu)
    forged = Claim.make(true.claim.token, thief, thief.public, bytes(16), rsu.certificate, true.time)
    rsu.upload(true, true._replace(claim=forged))
    assert (states(world), len(world.backend.rows(service.redemptions))) == ([], 1)


@pytest.mark.parametrize(("second_key", "cases", "held"), [(False, [], 1), (True, ["pending"], 0)])
def test_only_distance_alone_waits_for_an_operator_who_asks_to_review_it(world, second_key, cases, held):
    world.backend.run("configure", "--hold-distance", "yes")
    chicago, denver, van = Rsu(world), Rsu(world, DENVER), Vehicle(world)
    chicago.upload(van.spend(chicago))
    denver.upload(van.spend(denver), *[van.spend(denver, as_clone=True)] * second_key)
    assert (states(world), len(world.backend.rows(service.reports))) == (cases, held)


@pytest.mark.parametrize(("days", "fault"), [(1, "message_stale"), (-3, None)], ids=["to come", "too old"])
def test_a_report_from_the_future_or_from_before_what_is_kept_is_not_stored(world, days, fault):
    world.backend.run("configure", "--retention", "1d")
    world.settle()
    rsu, van = Rsu(world), Vehicle(world)
    world.now += max(days, 0) * DAY
    report = van.report(rsu, rsu.message(new_key(), bytes(10)))
    world.now -= days * DAY
    rsu.upload_report(report)
    [row] = world.backend.run("rsus")["rsus"]
    assert (world.backend.rows(service.reports), row["last_fault"]) == ([], fault)


def test_an_id_that_fits_no_report_or_several_decides_nothing(world, monkeypatch):
    rsu, van, ids = Rsu(world), Vehicle(world), iter(["ab1", "ab2"])
    monkeypatch.setattr(reports, "short_id", lambda *_: next(ids))
    for accused in (bytes(10), b"\1" * 10):
        rsu.upload_report(van.report(rsu, rsu.message(new_key(), accused)))
    for id, fault in (("ab", "more than one report"), ("ab3", "no report")):
        with pytest.raises(TvssError, match=fault):
            world.backend.run("reports", "accept", id, "--reason", "it lied", "--wait", 0)
    assert states(world) == []


def test_the_feed_can_neither_shorten_a_revocation_nor_add_one_that_is_over(world):
    core = world.backend.core
    window = core.refresh().oldest_window
    for receipt, start, end in (
        (b"live", 3, 8),
        (b"live", 1, 9),
        (b"live", 2, 10),
        (b"live", 0, 5),
        (b"over", -2, -1),
    ):
        entry = {
            "receipt": receipt,
            "sequence": 1,
            "window": window + start,
            "until": window + end,
            "pair": bytes(32),
        }
        with core.database.write() as connection:
            tbl.add(core, connection, [entry])
    [chain] = world.backend.rows(service.chains)
    assert (chain.receipt, chain.window - window, chain.until - window) == (b"live", 1, 10)


@pytest.mark.parametrize("seconds", [-3600, 3600], ids=["before its certificate", "to come"])
def test_a_redemption_at_a_time_that_its_rsu_cannot_have_seen_is_a_fault(world, seconds):
    van = Vehicle(world)
    van.depot()
    world.now += 3600
    rsu = Rsu(world)
    world.now += seconds
    record = van.spend(rsu)
    world.now -= seconds
    rsu.upload(record)
    assert [row.code for row in world.backend.rows(service.faults)] == ["impossible_time"]


@pytest.mark.parametrize(("status", "text"), [(503, "busy"), (422, "ca_key_unknown")])
def test_a_case_under_a_retired_key_is_not_given_up_for_a_refusal_that_will_pass(
    world, monkeypatch, status, text
):
    def refuse(_call):
        raise Rejected(world.ca.url, status, text)

    convicted(world)
    world.ca.run("rollover", "--retire-in", "0s")
    with world.backend.core.database.write() as connection:
        ca_link.adopt(connection, {"ca_keys": world.ca.core.reload_keys().anchor.raw_keys})
    intercept(world, monkeypatch, ca_api.REISSUE, refuse)
    assert (status_of(world.backend.link.step), states(world)) == (status, ["unconfirmed"])
