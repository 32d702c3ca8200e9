"""Sealed records: what opens one, and that nothing else does."""

import os

import pytest

from support.air import flip
from support.servers import (
    DAY,
    DENVER,
    EVANSTON,
    MIAMI,
    WINDOW,
    Rsu,
    Vehicle,
    entries_of,
    new_key,
    sqlite_only,
    status_of,
)
from tvss.pki import blank
from tvss.pki.opening import Opening, subject_of
from tvss.pki.region import Position
from tvss.pki.revoked_blanks import is_revoked_by, notices_digest, read_notice
from tvss.pki.sealed_record import SealedRecord
from tvss.pki.zone import zone_centre
from tvss.wire import backhaul
from tvss_backend import openings, roster, service
from tvss_backend.unsealing import MAX_PER_RSU
from tvss_server.database import audit

sealing = pytest.mark.parametrize("records", ["sealed", "blanks"], indirect=True)


@pytest.fixture(autouse=True)
def _rsus_seal(request, monkeypatch):
    if "records" not in request.fixturenames:
        monkeypatch.setattr(Rsu, "records", "blanks")


def stored(world):
    """How many records are sealed, and how many are not."""
    return len(world.backend.rows(service.sealed)), len(world.backend.rows(service.redemptions))


def faults(world):
    return {row["number"]: row["last_fault"] for row in world.backend.run("rsus", "--flagged")["rsus"]}


def cases(world):
    return [(case["state"], case["rsus"]) for case in world.backend.run("cases")["cases"]]


def revoke(world, message):
    (world.path / "message").write_bytes(message)
    world.backend.run("revoke", "--message", world.path / "message", "--reason", "it lied", "--wait", 0)


def opened(server):
    return [row for row in server.rows(audit) if row.action == "open"]


def test_honest_purchases_stay_sealed_and_a_repeated_upload_changes_nothing(world):
    rsu, van = Rsu(world), Vehicle(world)
    batch = [van.spend(rsu, ahead) for ahead in range(3)]
    rsu.upload(*batch)
    rsu.opening_keys = rsu.opening_keys.at(rsu.opening_keys.epoch + 1)  # as after a restart, an epoch later
    world.now += 1
    rsu.upload(*batch, van.spend(rsu))
    world.settle()
    assert (stored(world), faults(world), opened(world.ca)) == ((4, 0), {}, [])
    world.now += 8 * DAY
    world.settle()
    assert stored(world) == (0, 0)


@pytest.mark.parametrize("second_key", [True, False], ids=["two keys", "two places"])
@pytest.mark.parametrize(
    "modes", [("blanks", "sealed"), ("clear", "blanks"), ("sealed", "clear")], ids=" and ".join
)
@sqlite_only
def test_a_clone_is_caught_however_each_half_is_kept(world, modes, second_key):
    chicago, denver = Rsu(world, records=modes[0]), Rsu(world, DENVER, records=modes[1])
    van, honest = Vehicle(world), Vehicle(world)
    here, there = [van.spend(chicago, ahead) for ahead in range(3)], van.spend(denver, as_clone=second_key)
    chicago.upload(*here, honest.spend(chicago))
    denver.upload(there)
    world.settle()
    assert (chicago.listed(), denver.listed()) == (entries_of(*here), entries_of(there))
    assert (world.revoked_names(), faults(world), opened(world.ca)) == ({van.name}, {}, [])
    assert stored(world)[0] == (modes[0] != "clear")


def test_a_revoked_vehicles_records_open_from_then_on_and_its_past_stays_sealed(world):
    rsu, offline, van = Rsu(world), Rsu(world, EVANSTON), Vehicle(world)
    past, ahead = van.spend(rsu), van.spend(rsu, 2)
    rsu.upload(past, ahead)
    world.now += WINDOW
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    world.settle()
    offline.upload(late := van.spend(offline))
    assert (rsu.listed(), stored(world)) == (entries_of(ahead, late), (1, 2))


@sealing
def test_only_an_accepted_report_opens_a_record_and_both_servers_audit_it(world, records):
    rsu, van, witness = Rsu(world), Vehicle(world), Vehicle(world)
    spent = van.spend(rsu)
    rsu.upload(spent, witness.spend(rsu))
    rsu.upload_report(witness.report(rsu, van.sign(rsu, spent)))
    [report] = world.backend.run("reports", "list")["reports"]
    shown = world.backend.run("reports", "show", report["id"])
    world.settle()
    issuer = None if records == "blanks" else rsu.number
    assert (shown["redemption"], shown["evidence"]["issuer"], stored(world)) == ("sealed", issuer, (2, 0))
    world.backend.run("reports", "accept", report["id"], "--reason", "ghost braking", "--wait", 0)
    assert (cases(world)[0][0], rsu.listed()) == ("pending", entries_of(spent))
    world.settle()
    assert (world.revoked_names(), cases(world)) == ({van.name}, [("revoked", [rsu.number])])
    assert (stored(world), faults(world), rsu.listed()) == ((1, 1), {}, entries_of(spent))
    [ours], [theirs] = opened(world.backend), opened(world.ca)
    assert (ours.reason, theirs.reason) == (theirs.subject, "misbehaviour")


@sqlite_only
@sealing
@pytest.mark.parametrize("key", ["its epoch's", "the spare"])
def test_a_record_that_comes_after_the_decision_is_opened_too(world, records, key):
    rsu, van = Rsu(world), Vehicle(world)
    rsu.poll()
    spent = van.spend(rsu)
    revoke(world, van.sign(rsu, spent))
    world.settle()
    assert (cases(world), faults(world)) == (
        [("waiting", [rsu.number])],
        {rsu.number: "pc_without_redemption"},
    )
    world.now += DAY * (key == "the spare")
    rsu.upload(spent)
    world.settle()
    assert (world.revoked_names(), faults(world)) == ({van.name}, {})


@sqlite_only
def test_the_ca_hears_nothing_of_a_pc_from_an_rsu_that_never_seals(world):
    rsu = Rsu(world, records="clear")
    revoke(world, rsu.message(new_key(), bytes(10)))
    world.settle()
    assert (cases(world), opened(world.ca)) == ([("waiting", [rsu.number])], [])


@sqlite_only
@pytest.mark.parametrize("honest_mode", ["clear", "blanks"])
def test_a_pc_forged_under_an_honest_id_and_a_blank_harms_only_the_rsu_behind_it(world, honest_mode):
    rsu, rogue, van = Rsu(world, records=honest_mode), Rsu(world), Vehicle(world)
    rsu.upload(spent := van.spend(rsu))
    revoke(world, rogue.message(new_key(), spent.claim.pc_id))
    world.settle()
    fault = "forged_pc" if honest_mode == "clear" else "pc_without_redemption"
    assert (world.revoked_names(), faults(world)) == (set(), {rogue.number: fault})


@sqlite_only
def test_an_rsu_cannot_put_an_honest_vehicles_record_behind_a_pc_of_its_own(world):
    rogue, victim, key = Rsu(world), Vehicle(world), new_key()
    spent = victim.spend(rogue)
    record, token = rogue.seal(spent), spent.claim.token
    subject = subject_of(token.window, spent.claim.pc_id, key.public)
    own = Opening.of(rogue.opening_keys.current, token.window, subject)
    rogue.upload(record._replace(look=own.look, box=own.cover(token.id)))
    revoke(world, rogue.message(key, spent.claim.pc_id))
    world.settle()
    assert (world.revoked_names(), faults(world)) == (set(), {rogue.number: "forged_pc"})


@sqlite_only
def test_past_the_days_ration_a_pc_is_listed_and_its_vehicle_follows_the_next_day(world):
    world.ca.run("configure", "--openings", 1)
    rsu, vans = Rsu(world), [Vehicle(world), Vehicle(world)]
    rsu.upload(*(spent := [van.spend(rsu) for van in vans]))
    for van, redemption in zip(vans, spent):
        revoke(world, van.sign(rsu, redemption))
    world.settle()
    world.now += openings.RATION_PAUSE
    world.settle()
    assert (len(world.revoked_names()), rsu.listed()) == (1, entries_of(*spent))
    assert world.backend.run("status")["pending_cases"] == 1
    world.now += DAY
    world.settle()
    assert len(world.revoked_names()) == 2


@sqlite_only
def test_made_up_points_neither_mask_a_clone_nor_pile_up(world):
    rogue, chicago, denver, van = Rsu(world), Rsu(world), Rsu(world, DENVER), Vehicle(world)
    shown = rogue.seal(van.spend(rogue))
    rogue.upload(*(shown._replace(x=os.urandom(32)) for _ in range(50)))
    assert (stored(world), faults(world)) == ((0, 0), {rogue.number: "bad_seal"})
    rogue.upload(*(shown._replace(y=flip(shown.y), body=os.urandom(len(shown.body))) for _ in range(50)))
    assert stored(world) == (MAX_PER_RSU, 0)
    chicago.upload(van.spend(chicago))
    denver.upload(van.spend(denver))
    world.settle()
    assert (world.revoked_names(), stored(world), list(faults(world))) == ({van.name}, (0, 2), [rogue.number])


@sqlite_only
@pytest.mark.parametrize("fault", ["another_rsu", "impossible_time", "pc_exceeds_issuer", "token_stolen"])
def test_an_opened_record_is_judged_as_a_clear_one_is_and_frames_nobody(world, fault):
    rogue, honest, far, van = Rsu(world), Rsu(world), Rsu(world, MIAMI), Vehicle(world)
    seen = van.spend(rogue)
    honest.upload(van.spend(honest))
    rogue.upload(
        {
            "another_rsu": seen._replace(rsu=far.certificate),
            "impossible_time": seen._replace(time=seen.time + DAY),
            "pc_exceeds_issuer": seen._replace(reach=18),
            "token_stolen": seen._replace(claim=type(seen.claim).parse(flip(seen.claim.raw, 130))),
        }[fault]
    )
    world.settle()
    assert (world.revoked_names(), faults(world), stored(world)) == (set(), {rogue.number: fault}, (0, 1))


@sqlite_only
def test_a_sealed_record_for_a_window_that_its_rsu_cannot_serve_is_not_kept(world):
    rsu = Rsu(world)
    record = rsu.seal(Vehicle(world).spend(rsu))
    rsu.upload(*(record._replace(window=record.window + by) for by in (20, -1000)), backhaul.SEALED_RECORD)
    [row] = world.backend.run("rsus", "--flagged")["rsus"]
    assert (stored(world), row["faults"]) == ((0, 0), 2)


@sqlite_only
def test_an_rsu_can_store_only_its_share_of_what_cannot_be_checked(world, monkeypatch):
    monkeypatch.setattr(roster, "RECORD_BURST", 100)
    world.backend.start()
    rsu = Rsu(world)
    record = rsu.seal(Vehicle(world).spend(rsu))
    rubbish = [SealedRecord.parse(record.raw[:4] + os.urandom(len(record.raw) - 4)) for _ in range(200)]
    rsu.upload(*rubbish)
    world.now += 1
    assert status_of(rsu.upload, record) == 429
    world.now += 2
    rsu.upload(record)


@sqlite_only
def test_a_pc_under_a_blank_is_listed_as_far_round_its_zones_centre_as_it_can_be_heard(world):
    centre = zone_centre(Position.from_degrees(40, -90), WINDOW).degrees
    rsu, van = Rsu(world, (centre[0] + 0.5, centre[1])), Vehicle(world)
    near, far = (Rsu(world, (centre[0] - degrees, centre[1])) for degrees in (3.6, 3.9))  # 400 and 434 km
    rsu.upload(spent := van.spend(rsu))
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    world.settle()
    assert (near.listed(), far.listed()) == (entries_of(spent), set())


@sqlite_only
def test_a_blank_is_not_admitted_as_an_rsu(world):
    rsu = Rsu(world)
    rsu.certificate, rsu.key = blank.unfold(*rsu.stock(1).blanks)
    assert [status_of(call) for call in (rsu.poll, rsu.upload, rsu.renew, rsu.stock)] == [401] * 4


def test_a_revoked_rsus_blanks_are_voided_until_the_last_expires_and_it_gets_no_more(world):
    stolen, honest = Rsu(world), Rsu(world)
    held = [blank.unfold(*rsu.stock(1, ahead).blanks)[0] for rsu in (stolen, honest) for ahead in (0, 1)]
    world.ca.run("revoke", "rsu", stolen.name, "--reason", "stolen")

    def news(notices=()):
        world.settle()
        holdings = {"tbl": 0, "pcrl": b"", "ca_keys": 1, "wait": 0, "blanks": notices_digest(notices)}
        return honest.call(backhaul.LISTS, holdings).get("revoked_blanks")

    def voided(notices):
        secrets = [secret for notice in notices for secret in read_notice(notice, honest.anchor, world.now)]
        return [is_revoked_by(secrets, each, honest.anchor) for each in held]

    notices = news()
    assert (voided(notices), news(notices), status_of(stolen.stock)) == (
        [True, True, False, False],
        None,
        403,
    )
    assert "revoked_blanks" not in honest.poll()
    world.now = held[1].not_after - 1
    assert voided(news(notices)) == [False, True, False, False]
    world.now += 1
    assert news(notices) == []
