"""kill -9 in the middle of a step. A stopped server holds its caller in that step for as long as we like."""

import signal

import pytest

from support.fleets import (
    blacklists,
    drops,
    lists,
    pseudonym,
    purchases,
    revoked,
    rows,
    rsus,
    uploaded,
    vehicles,
    verdict,
)
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO, DENVER, state_of

ANY_RECORD = "SELECT 1 FROM redemptions UNION SELECT 1 FROM sealed"

in_each_mode = pytest.mark.parametrize(
    "records", [*(pytest.param(mode, marks=pytest.mark.modes) for mode in ("clear", "sealed")), "blanks"]
)


@in_each_mode
def test_no_redemption_or_report_is_lost_with_the_rsu_and_the_backend(fleet, records):
    fleet.records = records
    [rsu] = rsus(fleet, rsu=CHICAGO)
    vans = vehicles(fleet, **{f"van{n}": CHICAGO for n in range(3)})
    fleet.load_tokens(*vans)
    fleet.start(rsu)
    fleet.start(*vans, in_range=False)
    fleet.backend.process.send_signal(signal.SIGSTOP)
    for van in vans:
        fleet.arrive(van)
        van.wait_until("its first PC", lambda status: status["pseudonym"])
        rsu.stop(kill=True)
        rsu.start()
    ids = {pseudonym(van)["id"] for van in vans}
    vans[0].client.report(vans[1].client.sign(b"ice ahead"))
    vans[0].wait_until("the RSU's receipt", lambda status: not status["reports_queued"])
    rsu.stop(kill=True), fleet.backend.kill()
    for van in vans:
        van.stop()
    assert purchases(fleet, *vans) == []

    fleet.backend.start(), rsu.start(wait=False)
    wait_for("the first upload", lambda: rows(fleet.backend, ANY_RECORD), pause=0.001)
    fleet.backend.kill(), rsu.stop(kill=True)
    fleet.backend.start(), fleet.start(rsu), uploaded(rsu)
    stored = purchases(fleet, *vans)
    assert len({r.claim.token.id for r in stored}) == 9
    assert ids <= {r.claim.pc_id.hex() for r in stored}
    assert len(fleet.backend.run("reports", "list")["reports"]) == 1
    assert rows(fleet.backend, "SELECT * FROM cases") == []
    assert (rows(fleet.backend, "SELECT 1 FROM redemptions") == []) == (records != "clear")


@in_each_mode
def test_a_revocation_outlives_the_ca_the_backend_and_the_rsu(fleet, records):
    fleet.records = records
    chicago, denver = rsus(fleet, chicago=CHICAGO, denver=DENVER)
    [van] = vehicles(fleet, van=CHICAGO)
    fleet.load_tokens(van)
    clone, latecomer = fleet.copy(van, "clone", DENVER), fleet.copy(van, "latecomer", CHICAGO)
    fleet.start(chicago, denver, van)
    pseudonym(van)
    fleet.ca.process.send_signal(signal.SIGSTOP)
    fleet.start(clone)
    lists(chicago, 3)
    assert rows(fleet.backend, "SELECT DISTINCT state FROM cases") == [("pending",)]
    fleet.ca.kill(), fleet.backend.kill(), chicago.stop(kill=True), denver.stop(kill=True), clone.stop()
    assert revoked(fleet) == set()

    fleet.backend.start(), fleet.ca.start()
    wait_for("the CA to revoke", lambda: rows(fleet.ca, "SELECT 1 FROM revocations"), pause=0.001)
    fleet.ca.kill(), fleet.backend.kill()
    fleet.ca.start(), fleet.backend.start(), fleet.start(chicago)
    blacklists(chicago, 1)
    wait_for("the case", lambda: rows(fleet.backend, "SELECT DISTINCT state FROM cases") == [("revoked",)])
    assert revoked(fleet) == {"van"}

    wait_for(
        "the lists on disk",
        lambda: all((state_of(chicago) / name).exists() for name in ("last-sync", "pcrl")),
    )
    wait_for("the TBL on disk", lambda: list((state_of(chicago) / "tbl").glob("*[0-9]")))
    fleet.ca.kill(), fleet.backend.kill(), chicago.stop(kill=True)
    fleet.start(chicago, latecomer)
    drops(latecomer, "token_blacklisted")
    assert verdict(van, chicago) == "pc_revoked"


def test_an_accepted_report_outlives_both_servers_at_each_step_of_its_opening(fleet):
    fleet.records = "blanks"
    [rsu], [van] = rsus(fleet, rsu=CHICAGO), vehicles(fleet, van=CHICAGO)
    fleet.start(rsu, van)
    pseudonym(van), uploaded(rsu)
    (fleet.directory / "lie").write_bytes(van.client.sign(b"ice ahead"))
    fleet.ca.process.send_signal(signal.SIGSTOP)
    fleet.backend.run("revoke", "--message", fleet.directory / "lie", "--reason", "a lie", "--wait", 0)
    lists(rsu, 1)
    for server, done in (
        (fleet.ca, "SELECT 1 FROM audit WHERE action = 'open'"),
        (fleet.backend, "SELECT 1 FROM redemptions"),
    ):
        fleet.ca.kill(), fleet.backend.kill()
        fleet.ca.start(), fleet.backend.start()
        wait_for("the next step", lambda server=server, done=done: rows(server, done), pause=0.001)
    fleet.backend.kill(), fleet.backend.start()
    blacklists(rsu, 1)
    assert (revoked(fleet), rows(fleet.ca, "SELECT count(*) FROM audit WHERE action = 'open'")) == (
        {"van"},
        [(1,)],
    )


def test_a_top_up_carries_on_after_each_party_dies_in_it(fleet):
    [rsu] = rsus(fleet, rsu=CHICAGO)
    [van] = fleet.add_vehicles({"van": CHICAGO}, token_stock=2880)
    fleet.start(rsu, van)
    held = 0
    for restart in (
        lambda: (fleet.ca.kill(), fleet.ca.start()),
        lambda: (fleet.backend.kill(), fleet.backend.start()),
        lambda: (rsu.stop(kill=True), rsu.start()),
    ):
        van.wait_until("more tokens", lambda status, held=held: status["tokens"] > held or held == 2880)
        restart()
        held = van.client.status()["tokens"]
    van.wait_until("a month's tokens", lambda status: status["tokens"] == 2880)
    pseudonym(van)
    assert verdict(van, rsu) == "accepted"
