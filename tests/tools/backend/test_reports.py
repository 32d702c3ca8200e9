import os

import pytest

from support.servers import DAY, WINDOW, Rsu, Vehicle, entries_of, new_key, sqlite_only, status_of
from support.v2x import j2735, pack, unsecured
from tvss.errors import TvssError
from tvss.pki.message import typed
from tvss.pki.pseudonym import list_entry
from tvss.pki.redemption import Claim
from tvss.pki.report import report_payload, sign_rsu_report
from tvss.wire.backhaul import REPORT_RECORD
from tvss_backend import reports, retention, service, store


def report(world, rsu, evidence, note="it lies"):
    known = {row["id"] for row in world.backend.run("reports", "list", "--all")["reports"]}
    rsu.upload_report(Vehicle(world).report(rsu, evidence, note))
    [id] = {row["id"] for row in world.backend.run("reports", "list")["reports"]} - known
    return id


def any_report(reporter, rsu):
    return reporter.report(rsu, rsu.message(new_key(), os.urandom(10)))


def stored_reports(world):
    return {row.evidence for row in world.backend.rows(service.reports)}


def accept(world, *ids):
    world.backend.run("reports", "accept", *ids, "--reason", "ghost braking at Elm Street", "--wait", 0)
    world.settle()
    return [case["state"] for case in world.backend.run("cases")["cases"]]


def test_a_report_waits_for_the_operator_and_one_decision_covers_several(world):
    rsu, vans = Rsu(world), [Vehicle(world) for _ in range(3)]
    spent = [van.spend(rsu) for van in vans]
    rsu.upload(*spent)
    first, second, third = (report(world, rsu, van.sign(rsu, r)) for van, r in zip(vans, spent))
    report(world, rsu, vans[0].sign(rsu, spent[0]))
    world.settle()
    assert (world.revoked_names(), rsu.listed()) == (set(), set())
    world.backend.run("reports", "dismiss", third, "--reason", "it did brake")
    assert accept(world, first, second[:12]) == ["revoked", "revoked"]
    assert world.revoked_names() == {vans[0].name, vans[1].name}
    assert rsu.listed() == entries_of(*spent[:2])
    assert world.backend.run("reports", "list")["reports"] == []
    with pytest.raises(TvssError, match="cannot be undone"):
        world.backend.run("reports", "dismiss", first, "--reason", "oops")
    assert (
        world.backend.run("audit", "--subject", first)["entries"][0]["reason"]
        == "ghost braking at Elm Street"
    )


def test_a_dismissal_stops_a_whole_decision_until_it_is_taken_back(world):
    rsu, vans = Rsu(world), [Vehicle(world) for _ in range(2)]
    spent = [van.spend(rsu) for van in vans]
    rsu.upload(*spent)
    first, second = (report(world, rsu, van.sign(rsu, r)) for van, r in zip(vans, spent))
    world.backend.run("reports", "dismiss", second, "--reason", "it did brake")
    with pytest.raises(TvssError, match=rf"{second} has been dismissed by operator .* \(it did brake\)"):
        accept(world, first, second)
    assert world.backend.run("cases")["cases"] == []
    world.backend.run("reports", "reopen", second, "--reason", "the camera shows otherwise")
    assert accept(world, first, second, second) == accept(world, second) == ["revoked", "revoked"]
    entries = world.backend.run("audit", "--subject", f"report {second}")["entries"]
    assert [entry["action"] for entry in entries] == ["accept", "reopen", "dismiss"]
    with pytest.raises(TvssError, match="cannot be undone"):
        world.backend.run("reports", "reopen", first, "--reason", "oops")


@pytest.mark.parametrize("wrap", [bytes, unsecured])
def test_an_rsus_own_report_of_a_bsm_shows_what_that_claims_and_revokes(world, wrap):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    place = (411_400_000 + 900_000_000, 31), (-1_048_200_000 + 1_799_999_999, 32)
    core = (0, 3), (5, 7), (0xC0FFEE, 32), (0, 16), *place, (0, 51), (4525, 13), (28_800, 15), (0, 93)
    evidence = van.sign(rsu, spent, typed(0x20, wrap(j2735(20, pack(*core)))))
    rsu.upload(spent)
    window, payload = int(world.now // WINDOW), report_payload(evidence, "in a car park")
    rsu.upload_report(sign_rsu_report(rsu.key, rsu.certificate, window, payload, world.now))
    [id] = [row["id"] for row in world.backend.run("reports", "list")["reports"]]
    shown = world.backend.run("reports", "show", id)
    assert (shown["reporter"]["rsu"], shown["reporter"]["pc"], shown["evidence"]["psid"]) == (
        rsu.number,
        None,
        32,
    )
    assert list(shown["evidence"]["bsm"].values()) == [41.14, -104.82, 90.5, None, "00c0ffee", 5]
    assert "speed: 90.5 m/s\n    heading: unavailable\n" in world.backend.output("reports", "show", id)
    assert (accept(world, id), world.revoked_names()) == (["revoked"], {van.name})


def test_a_strangers_note_stays_text(world):
    rsu, van, note = Rsu(world), Vehicle(world), "\x1b[2J\0'); DROP TABLE reports;\nstate: accepted"
    id = report(world, rsu, van.sign(rsu, van.spend(rsu), b"\xff\x07"), note)
    shown = world.backend.run("reports", "show", id)
    assert (shown["note"], shown["evidence"]["hex"], shown["redemption"]) == (note, "ff07", "missing")
    lines = world.backend.output("reports", "show", id).split("\n")
    assert all(line.isprintable() for line in lines)
    assert "state: accepted" not in lines


def test_a_pc_with_no_redemption_is_listed_and_its_vehicle_follows_when_that_arrives(world):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    assert accept(world, report(world, rsu, van.sign(rsu, spent))) == ["waiting"]
    assert (rsu.listed(), world.revoked_names()) == (entries_of(spent), set())
    assert world.backend.run("rsus", "--flagged")["rsus"][0]["last_fault"] == "pc_without_redemption"
    rsu.upload(spent)
    world.settle()
    assert world.revoked_names() == {van.name}
    assert [(row["faults"], row["last_fault"]) for row in world.backend.run("rsus")["rsus"]] == [(0, None)]


@sqlite_only
@pytest.mark.parametrize("rubbish_first", [True, False])
def test_a_late_redemption_excuses_its_rsu_no_other_fault(world, rubbish_first):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    rsu.upload(*[b"rubbish"] * rubbish_first)
    accept(world, report(world, rsu, van.sign(rsu, spent)))
    if not rubbish_first:
        world.backend.run("unflag", rsu.number, "--reason", "it is offline")
        rsu.upload(b"rubbish")
    rsu.upload(spent)
    world.settle()
    assert [row["faults"] for row in world.backend.run("rsus")["rsus"]] == [1]


@sqlite_only
def test_a_redemption_that_does_not_verify_leaves_a_case_waiting(world):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    accept(world, report(world, rsu, van.sign(rsu, spent)))
    unsigned = spent._replace(claim=Claim.parse(spent.claim.raw[:-64] + bytes(64)))
    with world.backend.core.database.write() as connection:  # as one that an upload's spot check missed
        store.point_to(connection, rows := [store.row(unsigned, unsigned.raw)])
        store.add(connection, rows)
    world.settle()
    assert [case["state"] for case in world.backend.run("cases")["cases"]] == ["waiting"]


@sqlite_only
def test_each_decision_on_one_vehicles_pcs_keeps_its_own_case(world):
    rsu, van = Rsu(world), Vehicle(world)
    rsu.upload(van.spend(rsu), van.spend(rsu, as_clone=True), later := van.spend(rsu, 1))
    world.backend.run("revoke", later.claim.pc_id.hex(), "--reason", "it lied", "--wait", 0)
    world.settle()
    assert sorted(case["cause"] for case in world.backend.run("cases")["cases"]) == ["clone", "misbehaviour"]


@pytest.mark.parametrize("uploaded_first", [True, False])
def test_a_pc_forged_under_an_honest_id_harms_only_its_issuer(world, uploaded_first):
    rsu, rogue, van = Rsu(world), Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    if uploaded_first:
        rsu.upload(spent)
    key = new_key()
    accept(world, report(world, rsu, rogue.message(key, spent.claim.pc_id)))
    assert rsu.listed() == {list_entry(spent.claim.pc_id, key.public)} != entries_of(spent)
    if not uploaded_first:
        rsu.upload(spent)
        world.settle()
    assert [case["state"] for case in world.backend.run("cases")["cases"]] == ["forged"]
    assert (len(rsu.listed()), world.revoked_names()) == (1, set())
    assert [row["number"] for row in world.backend.run("rsus", "--flagged")["rsus"]] == [rogue.number]
    with pytest.raises(TvssError, match="forged PC"):
        world.backend.run("revoke", spent.claim.pc_id.hex(), "--reason", "by id")


def test_revoking_by_ids_and_messages_does_all_or_none(world):
    rsu, van, bus = Rsu(world), Vehicle(world), Vehicle(world)
    spent = van.spend(rsu), bus.spend(rsu), van.spend(rsu, 2)
    rsu.upload(*spent)
    (world.path / "message").write_bytes(bus.sign(rsu, spent[1]))
    words = ("--message", world.path / "message", "--reason", "sybil", "--wait", 0)
    with pytest.raises(TvssError, match="no redemption"):
        world.backend.run("revoke", spent[0].claim.pc_id.hex(), os.urandom(10).hex(), *words)
    assert world.backend.run("cases")["cases"] == []
    world.backend.run("revoke", spent[0].claim.pc_id.hex(), *words)
    world.settle()
    assert (world.revoked_names(), rsu.listed()) == ({van.name, bus.name}, entries_of(*spent))


@sqlite_only
def test_one_vehicle_takes_only_its_share_of_an_rsus_reports(world, monkeypatch):
    monkeypatch.setattr(reports, "MAX_PER_REPORTER", 2)
    monkeypatch.setattr(reports, "MAX_PER_WINDOW", 3)
    rsu, next_rsu, pest = Rsu(world), Rsu(world), Vehicle(world)
    for _ in range(3):
        world.now += WINDOW
        rsu.upload(*(REPORT_RECORD + any_report(pest, rsu) for _ in range(4)))
    assert len(stored_reports(world)) == 6
    honest, at_the_next = any_report(Vehicle(world), rsu), any_report(pest, next_rsu)
    rsu.upload_report(honest)
    next_rsu.upload_report(at_the_next)
    assert {honest, at_the_next} <= stored_reports(world)


@sqlite_only
def test_a_report_with_no_room_is_left_with_its_rsu_and_taken_later(world, monkeypatch):
    monkeypatch.setattr(reports, "MAX_PER_WINDOW", 2)
    rsu = Rsu(world)
    filed = [any_report(Vehicle(world), rsu) for _ in range(3)]
    batch = [REPORT_RECORD + report for report in filed]
    assert status_of(rsu.upload, *batch) == 429
    assert stored_reports(world) == set(filed[:2])
    world.now += reports.BUSY_SECONDS
    rsu.upload(*batch)
    assert stored_reports(world) == set(filed)


@sqlite_only
@pytest.mark.parametrize("offender_uploaded_first", [True, False])
def test_an_id_shared_with_a_decoy_shields_no_offender(world, monkeypatch, offender_uploaded_first):
    monkeypatch.setattr("tvss.pki.redemption.pc_id", lambda *_: b"x" * 10)  # for a search of 2**40
    rsu, decoy, offender = Rsu(world), Vehicle(world), Vehicle(world)
    rsu.upload(decoy.spend(rsu))
    world.now += 5
    own = offender.spend(rsu)
    if offender_uploaded_first:
        rsu.upload(own)
        with pytest.raises(TvssError, match="several PCs"):
            world.backend.run("revoke", own.claim.pc_id.hex(), "--reason", "by id")
    accept(world, report(world, rsu, offender.sign(rsu, own)))
    rsu.upload(own)
    world.settle()
    assert world.revoked_names() == {offender.name}


@sqlite_only
@pytest.mark.usefixtures("records")
def test_vehicles_that_hold_one_pc_between_them_are_both_revoked(world, monkeypatch):
    for module in ("redemption", "sealed_record"):
        monkeypatch.setattr(f"tvss.pki.{module}.pc_id", lambda *_: b"x" * 10)
    rsu, key, vans = Rsu(world), new_key(), [Vehicle(world), Vehicle(world)]
    for van in vans:
        spent = van.spend(rsu)
        claim = Claim.make(*van.token(van.window), key.public, bytes(16), spent.rsu, spent.time)
        rsu.upload(spent._replace(claim=claim))
    accept(world, report(world, rsu, rsu.message(key, b"x" * 10)))
    assert world.revoked_names() == {van.name for van in vans}


def test_all_that_tells_of_a_place_is_deleted_after_the_set_time(world, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_AT_ONCE", 2)
    world.backend.run("configure", "--retention", "1d")
    rsu, van = Rsu(world), Vehicle(world)
    spent = [van.spend(rsu, ahead) for ahead in range(5)]
    rsu.upload(*spent)
    accept(world, report(world, rsu, van.sign(rsu, spent[0])))
    world.now += DAY - 1
    world.settle()
    assert len(world.backend.rows(service.redemptions)) == 5
    world.now += 6 * WINDOW
    world.settle()
    rsu.upload(*spent)
    stored = world.backend.everything_stored()
    assert not any(value in stored for r in spent for value in (r.claim.pc_id, r.claim.token.id))
    world.now += 36 * DAY
    world.settle()
    assert world.backend.rows(service.chains) == world.backend.rows(service.watched) == []
