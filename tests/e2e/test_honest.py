"""Whatever befalls an honest vehicle, the real backend opens no case against it."""

import random
import shutil
import threading
import time

import pytest

from support.fleets import (
    identity,
    new_fleet,
    pseudonym,
    redemptions,
    relay,
    rows,
    rsus,
    uploaded,
    vehicles,
    verdict,
)
from support.rogue import framing_message, framing_records
from tvss.wire import backhaul, cbor
from tvss.wire.frames import Kind
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO, DENVER, Place, state_of
from tvss_server.client import Client

NEXT = Place("next", 41.907, -87.63)  # 3 km up the road
BEHIND_A_LORRY = CHICAGO._replace(name="lorry")


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    with new_fleet(tmp_path_factory.mktemp("road")) as fleet:
        boxes = rsus(fleet, first=CHICAGO, second=NEXT, far=DENVER)
        fleet.start(*boxes)
        yield fleet, boxes


def assert_innocent(road, van, rsus_that_saw_its_token):
    fleet, boxes = road
    id = pseudonym(van)["id"]
    uploaded(*boxes)
    seen_at = {r.rsu.number for r in redemptions(fleet) if r.claim.pc_id.hex() == id}
    assert seen_at >= {identity(rsu).certificate.number for rsu in rsus_that_saw_its_token}
    assert rows(fleet.backend, "SELECT * FROM cases WHERE state != 'forged'") == []
    assert rows(fleet.ca, "SELECT * FROM revocations") == []
    assert verdict(van, boxes[0]) == "accepted"
    van.stop()


def drive_on(fleet, van):
    fleet.relocate(van, NEXT)
    fleet.start(van)


def test_after_a_lost_answer_the_token_is_shown_again_at_the_next_rsu(road):
    fleet, (first, second, _) = road
    [van] = vehicles(fleet, unlucky=BEHIND_A_LORRY)
    fleet.load_tokens(van)
    issued = first.client.status()["issued"]
    with relay(fleet, CHICAGO, BEHIND_A_LORRY, lambda kind: kind != Kind.ANSWERS):
        fleet.start(van)
        first.wait_until("the PC that is lost", lambda status: status["issued"] > issued)
        assert van.client.status()["pseudonym"] is None
        van.stop()
    drive_on(fleet, van)
    assert_innocent(road, van, [first, second])


def test_kill_9_at_each_frame_of_its_first_contact(road):
    fleet, (first, second, _) = road
    [van] = vehicles(fleet, crashing=BEHIND_A_LORRY)
    for fatal in (Kind.TOKEN_REQUEST, Kind.TOKEN_PART, Kind.REQUEST, Kind.ANSWERS):
        fleet.start(van)
        process, killed = van.process, threading.Event()

        def passes(kind, fatal=fatal, process=process, killed=killed):
            if kind == fatal:
                process.kill()
                killed.set()
            return kind != Kind.ANSWERS

        with relay(fleet, CHICAGO, BEHIND_A_LORRY, passes):
            wait_for(fatal.name, killed.is_set)
        assert van.stop(kill=True) == -9
    drive_on(fleet, van)
    assert_innocent(road, van, [first, second])


def test_a_backup_from_before_its_tokens_were_spent_is_restored(road, tmp_path):
    fleet, (first, second, _) = road
    [van] = vehicles(fleet, restored=CHICAGO)
    backup = shutil.copytree(state_of(van), tmp_path / "backup")
    fleet.start(van)
    before = pseudonym(van)
    van.stop()
    shutil.rmtree(state_of(van))
    shutil.copytree(backup, state_of(van))
    drive_on(fleet, van)
    assert pseudonym(van) == {**before, "issuer": identity(second).certificate.number}
    assert_innocent(road, van, [first, second])


def test_a_beacon_relayed_from_far_away_gets_no_token(road):
    fleet, (_, second, far) = road
    [van] = vehicles(fleet, lured=BEHIND_A_LORRY)
    fleet.load_tokens(van)
    with relay(fleet, DENVER, BEHIND_A_LORRY):
        fleet.start(van)
        van.wait_until("ten relayed beacons", lambda status: status["drops"].get("beacon_distant", 0) >= 10)
        van.stop()
    assert far.client.status()["issued"] == 0
    drive_on(fleet, van)
    assert_innocent(road, van, [second])


def test_a_rogue_rsu_that_replays_and_forges_harms_only_itself(road, tmp_path):
    fleet, (first, _, rogue) = road
    [van] = vehicles(fleet, framed=CHICAGO)
    fleet.start(van)
    id, draw = pseudonym(van)["id"], random.Random(1)
    uploaded(first)
    [seen] = [r for r in redemptions(fleet) if r.claim.pc_id.hex() == id]
    _, certificate, key = identity(rogue)

    body = cbor.encode(
        {"records": [raw for _ in range(20) for raw in framing_records(seen, certificate, draw)]}
    )
    proof = backhaul.authorization(key, certificate, backhaul.RECORDS, body, time.time())
    Client(fleet.backend.url, fleet.backend.pin, timeout=60).post(backhaul.RECORDS, body, proof)
    (tmp_path / "lie").write_bytes(framing_message(seen, certificate, key, time.time(), draw))
    [case] = fleet.backend.run("revoke", "--message", tmp_path / "lie", "--reason", "a lie")["cases"]

    assert case["state"] == "forged"
    assert [rsu["number"] for rsu in fleet.backend.run("rsus", "--flagged")["rsus"]] == [certificate.number]
    assert_innocent(road, van, [first])
