import os
import random

import pytest

from support.servers import (
    CHICAGO,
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
from tvss.errors import Reason
from tvss.pki.redemption import Claim
from tvss.pki.token import TOKEN_CONTEXT, TOKEN_LAYOUT, Token
from tvss_backend.clones import MAX_PER_RSU
from tvss_backend.listing import PCS_PER_TOKEN_AND_RSU
from tvss_backend.service import redemptions, relocated
from tvss_server import ca_api

OMAHA = (41.26, -95.94)


def with_other_key(redemption):
    """What a rogue RSU can make of a true claim: the token is real, and the holder's signature is not."""
    claim = Claim.make(
        redemption.claim.token, new_key(), os.urandom(32), os.urandom(16), redemption.rsu, redemption.time
    )
    return redemption._replace(claim=claim)


def faults(world):
    return {row["number"]: row["last_fault"] for row in world.backend.run("rsus", "--flagged")["rsus"]}


@pytest.mark.parametrize("second_key", [True, False])
def test_a_clone_is_listed_nearby_and_refused_everywhere(world, second_key):
    chicago, evanston, denver, miami = (Rsu(world, place) for place in (CHICAGO, EVANSTON, DENVER, MIAMI))
    van, honest = Vehicle(world), Vehicle(world)
    here, there = [van.spend(chicago, ahead) for ahead in range(3)], van.spend(denver, as_clone=second_key)
    chicago.upload(*here, honest.spend(chicago))
    denver.upload(there)
    world.settle()
    assert chicago.listed() == evanston.listed() == entries_of(*here)
    assert denver.listed() == entries_of(there)
    assert miami.listed() == set()
    assert all(rsu.refuses(van, 5) and not rsu.refuses(honest) for rsu in (chicago, denver, miami))
    assert van.depot() is Reason.EC_BLACKLISTED
    assert [case["state"] for case in world.backend.run("cases")["cases"]] == ["revoked"]
    assert faults(world) == {}


def test_a_repeated_upload_changes_nothing(world):
    rsu, van = Rsu(world), Vehicle(world)
    batch = [van.spend(rsu), van.spend(rsu, as_clone=True), van.spend(rsu, 1)]
    rsu.upload(*batch)
    world.settle()
    before = world.backend.everything_stored(), world.ca.everything_stored()
    world.now += 2
    rsu.upload(*batch, *batch)
    world.settle()
    assert (world.backend.everything_stored(), world.ca.everything_stored()) == before


@sqlite_only
@pytest.mark.usefixtures("records")
def test_a_refused_second_key_convicts_but_bought_no_pc_to_list(world):
    rsu, van = Rsu(world), Vehicle(world)
    served = van.spend(rsu)
    rsu.upload(served, van.spend(rsu, as_clone=True)._replace(reach=0))
    world.settle()
    assert rsu.refuses(van)
    assert rsu.listed() == entries_of(served)


def test_a_clones_pcs_are_listed_while_the_ca_is_down_and_the_rest_follows(world):
    rsu, van = Rsu(world), Vehicle(world)
    halves = van.spend(rsu), van.spend(rsu, as_clone=True)
    world.ca.app = None
    rsu.upload(*halves)
    assert rsu.listed() == entries_of(*halves)
    assert not rsu.refuses(van)
    world.now += 8 * DAY  # longer than records are kept
    world.settle()
    world.ca.start()
    world.settle()
    assert world.revoked_names() == {van.name}


def test_what_an_offline_rsu_sold_to_a_revoked_vehicle_is_listed_when_it_arrives(world):
    rsu, van = Rsu(world), Vehicle(world)
    van.depot(windows=200)
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    world.settle()
    for windows_later in (0, 7, 100):
        world.now += windows_later * WINDOW
        rsu.poll()
        world.settle()
        late = van.spend(rsu), van.spend(rsu, 16)
        rsu.upload(*late)
        assert entries_of(*late) <= rsu.listed()


def test_a_distance_only_clone_can_be_held_for_review(world):
    world.backend.run("configure", "--hold-distance", "yes")
    chicago, denver = Rsu(world), Rsu(world, DENVER)
    spoofed, cloned, rekeyed = vans = [Vehicle(world) for _ in range(3)]
    for rsu in (chicago, denver):
        rsu.upload(*(van.spend(rsu) for van in vans))
    world.settle()
    assert (world.revoked_names(), chicago.listed()) == (set(), set())
    ids = {row["pc"]: row["id"] for row in world.backend.run("reports", "list")["reports"]}
    first, second, _ = (ids[van.spend(chicago).claim.pc_id.hex()] for van in vans)
    assert world.backend.run("reports", "show", first)["metres"] == pytest.approx(1_480_000, rel=0.01)
    world.backend.run("reports", "dismiss", first, "--reason", "GNSS was spoofed")
    world.backend.run("reports", "accept", second, "--reason", "seen on camera", "--wait", 0)
    denver.upload(spoofed.spend(denver), rekeyed.spend(denver, as_clone=True))
    world.settle()
    assert world.revoked_names() == {cloned.name, rekeyed.name}


def test_bad_records_are_counted_against_their_rsu_and_fail_no_batch(world):
    rogue, other, van = Rsu(world), Rsu(world, DENVER), Vehicle(world)
    good = van.spend(rogue)
    bad = [b"", b"\x01short", b"\x02junk", b"\x09" + good.raw, van.spend(other), good._replace(reach=18)]
    bad += [
        good._replace(time=good.time + DAY),
        good._replace(time=good.time - DAY),
        van.spend(rogue, 30)._replace(reach=1),
    ]
    assert rogue.upload(*bad, good) == {}
    assert [row.record for row in world.backend.rows(redemptions)] == [good.raw]
    [flagged] = world.backend.run("rsus", "--flagged")["rsus"]
    assert (flagged["number"], flagged["faults"]) == (rogue.number, len(bad))


def test_rubbish_neither_masks_a_clone_nor_piles_up(world):
    rogue, chicago, denver, van = Rsu(world), Rsu(world), Rsu(world, DENVER), Vehicle(world)
    shown = van.spend(rogue)
    unsigned = [shown._replace(claim=Claim.parse(shown.claim.raw[:-64] + os.urandom(64))) for _ in range(100)]
    rogue.upload(*unsigned, *(with_other_key(shown) for _ in range(100)))
    assert world.backend.rows(redemptions) == []
    rogue.upload(*unsigned[:4])
    chicago.upload(van.spend(chicago))
    denver.upload(van.spend(denver))
    world.settle()
    assert world.revoked_names() == {van.name}
    assert faults(world) == {rogue.number: "token_stolen"}


@sqlite_only
def test_a_holder_in_league_with_an_rsu_cannot_fill_the_table(world):
    rogue, van = Rsu(world), Vehicle(world)
    rogue.upload(*(van.spend(rogue, as_clone=True) for _ in range(100)))
    assert (len(world.backend.rows(redemptions)), len(rogue.listed())) == (MAX_PER_RSU, PCS_PER_TOKEN_AND_RSU)


@sqlite_only
@pytest.mark.usefixtures("records")
def test_a_retired_ca_key_frames_nobody_by_backdating(world):
    rogue, van = Rsu(world), Vehicle(world)
    true = van.spend(rogue)
    token, holder = true.claim.token, new_key()
    body = TOKEN_LAYOUT.pack(0, token.window, token.id, token.locator, holder.public)
    forged = Token.parse(world.ca.core.reload_keys()._key.signed(TOKEN_CONTEXT, body))
    claims = [Claim.make(forged, holder, os.urandom(32), bytes(16), true.rsu, true.time) for _ in range(2)]
    framing = [true._replace(claim=claim) for claim in claims]
    world.now += 60
    world.ca.run("rollover", "--retire-in", 0)
    world.settle()
    rogue.renew()
    framing[0].verify(rogue.anchor)
    rogue.upload(true, *framing)
    world.settle()
    assert (world.revoked_names(), rogue.listed()) == (set(), set())


@pytest.mark.parametrize("seed", range(3))
def test_no_honest_vehicle_is_ever_revoked_and_every_clone_is(world, seed):
    """Vehicles drive a road of RSUs 5 km apart at up to 200 km/h, and show their tokens at each."""
    draw = random.Random(seed)
    road = [Rsu(world, (40 + 0.045 * n, -90)) for n in range(5)]
    rogues, spools = [road[2], Rsu(world, MIAMI)], {rsu: [] for rsu in road}
    clone, *honest = vans = [Vehicle(world) for _ in range(4)]
    places, seen, backups = dict.fromkeys(vans, 0), [], {s: s.backup() for s in (world.ca, world.backend)}
    for _ in range(30):
        world.now += draw.uniform(90, 200)
        for van in honest:
            places[van] = min(4, max(0, places[van] + draw.choice((-1, 0, 1))))
            batch = [van.spend(road[places[van]], ahead) for ahead in range(draw.randint(1, 3))]
            spools[road[places[van]]] += batch
            seen += batch
        rsu, rogue, victim = draw.choice(road), draw.choice(rogues), draw.choice(seen)
        rsu.upload(*draw.sample(spools[rsu], min(len(spools[rsu]), 40)))  # late, repeated and out of order
        moved = victim._replace(rsu=rogue.certificate)
        flipped = bytearray(b"\x01" + moved.raw)
        flipped[draw.randrange(len(flipped))] ^= 1 << draw.randrange(8)
        shifted = moved._replace(time=victim.time + draw.randint(-600, 600), reach=draw.randrange(18))
        rogue.upload(victim, moved, shifted, with_other_key(moved), bytes(flipped))
        if draw.random() < 0.1:
            server = draw.choice(list(backups))
            server.restore(backups[server])
        world.settle()
    bought = clone.spend(road[0]), clone.spend(road[4], as_clone=True)
    rogues[0].upload(with_other_key(clone.spend(rogues[0])))
    road[0].upload(bought[0])
    road[4].upload(bought[1])
    world.settle()
    assert world.revoked_names() == {clone.name}
    assert road[2].listed() == entries_of(*bought)
    assert set(faults(world)) == {rogue.number for rogue in rogues}


def case_rows(world):
    return [(case["state"], case["rsus"]) for case in world.backend.run("cases")["cases"]]


@pytest.mark.parametrize("windows_late", [0, 4])
def test_one_clone_makes_one_case_which_names_its_rsus(world, windows_late):
    rsus = [Rsu(world, place) for place in (CHICAGO, DENVER, MIAMI)]
    first, second = Vehicle(world), Vehicle(world)
    spent = {
        rsu: [van.spend(rsu, ahead) for van in vans for ahead in range(3)]
        for rsu, vans in zip(rsus, ([first, second], [first], [second]))
    }
    world.now += windows_late * WINDOW
    for rsu, batch in spent.items():
        rsu.upload(*batch)
    world.settle()
    chicago, *others = (rsu.number for rsu in rsus)
    assert sorted(case_rows(world)) == sorted(("revoked", sorted([chicago, other])) for other in others)


@pytest.mark.parametrize("other_place", [OMAHA, (41.88, -90)], ids=["700 km", "200 km"])
def test_a_clone_that_buys_far_ahead_is_convicted_and_a_fast_train_is_not(world, other_place):
    here, there = Rsu(world), Rsu(world, other_place)
    van, passenger = Vehicle(world), Vehicle(world)
    here.upload(*(passenger.spend(here, ahead) for ahead in range(16)))
    for window in range(16):
        here.upload(van.spend(here, 8))
        there.upload(van.spend(there))
        if window == 8:  # at up to 350 km/h, and outside the area of her PCs, so she buys them again
            there.upload(*(passenger.spend(there, ahead) for ahead in range(8)))
        world.settle()
        world.now += WINDOW
    assert world.revoked_names() == {van.name}
    assert case_rows(world) == [("revoked", sorted([here.number, there.number]))]


@sqlite_only
@pytest.mark.usefixtures("records")
def test_a_vehicle_that_is_flown_between_two_drives_is_not_convicted(world):
    van = Vehicle(world)
    for north, east in (CHICAGO, MIAMI):
        for rsu, ahead in ((Rsu(world, (north, east)), 4), (Rsu(world, (north + 1, east)), 0)):
            rsu.upload(van.spend(rsu, ahead))  # the first answer is lost
            world.now += 4 * WINDOW
    world.settle()
    assert (len(world.backend.rows(relocated)), world.revoked_names()) == (2, set())


@sqlite_only
def test_with_distance_held_for_review_one_that_buys_far_ahead_is_a_report(world):
    world.backend.run("configure", "--hold-distance", "yes")
    here, there, van = Rsu(world), Rsu(world, OMAHA), Vehicle(world)
    here.upload(van.spend(here, 8))
    world.now += 8 * WINDOW
    there.upload(van.spend(there))
    world.settle()
    [held] = world.backend.run("reports", "list")["reports"]
    assert (held["kind"], world.revoked_names()) == ("distance", set())


@sqlite_only
def test_the_ca_audits_each_comparison_and_says_yes_only_at_the_cost_of_a_revocation(world):
    van, other = Vehicle(world), Vehicle(world)

    def compare(*rivals):
        token, *rivals = (owner.token(van.window + ahead)[0].raw for owner, ahead in ((van, 0), *rivals))
        return world.backend.link.call(ca_api.COMPARE, {"token": token, "rivals": rivals})["revoked"]

    van.depot(windows=300)
    assert (compare((other, 1), (van, 0)), world.revoked_names()) == (False, set())
    assert status_of(compare, (van, 256)) == 422
    assert (compare((other, 1), (van, 1)), world.revoked_names()) == (True, {van.name})
    assert not compare((van, 2))
    audited = {
        e["subject"]: e["reason"] for e in world.ca.run("audit")["entries"] if e["action"] == "compare"
    }
    assert (audited["2 tokens"], audited["3 tokens"][:7]) == ("", "2 times")


@sqlite_only
@pytest.mark.parametrize("story", ["one half on each side", "both uploaded late", "the CA was down"])
@pytest.mark.usefixtures("records")
def test_a_clone_is_convicted_across_a_keys_retirement(world, story):
    here, there, van, honest = Rsu(world), Rsu(world, EVANSTON), Vehicle(world), Vehicle(world)
    first, second, retried = van.spend(here, 2), van.spend(there, 2, as_clone=True), honest.spend(here, 2)
    world.ca.run("rollover", "--retire-in", "10m")
    world.settle()
    for rsu in (here, there):
        rsu.renew()
    here.upload(first, retried)
    if story == "the CA was down":
        there.upload(second)
    world.now += 2 * WINDOW
    if story == "one half on each side":
        van.depot()
        second = van.spend(there, as_clone=True)
        assert second.claim.token.generation == 1
    honest.depot()
    there.upload(second, honest.spend(there))
    world.settle()
    assert world.revoked_names() == {van.name}
    assert here.listed() == entries_of(first, second)


def test_each_rsu_has_its_own_share_of_cases_under_a_retired_key(world, monkeypatch):
    monkeypatch.setattr("tvss_backend.cases.MAX_UNPROVEN_PER_RSU", 2)
    noisy, quiet, van, other = Rsu(world), Rsu(world), Vehicle(world), Vehicle(world)
    flood = [van.spend(noisy, ahead, as_clone=True) for ahead in range(5) for _ in range(2)]
    halves = other.spend(noisy), other.spend(quiet, as_clone=True)
    world.now += 60
    world.ca.run("rollover", "--retire-in", 0)
    world.settle()
    noisy.renew(), quiet.renew()
    noisy.upload(*flood, halves[0])
    assert (len(case_rows(world)), list(faults(world))) == (2, [noisy.number])
    quiet.upload(halves[1])
    world.settle()
    assert other.name in world.revoked_names()


@sqlite_only
def test_a_pc_bought_under_a_key_that_has_since_retired_is_traced(world):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    rsu.upload(spent)
    world.now += 60
    world.ca.run("rollover", "--retire-in", 0)
    world.settle()
    world.backend.run("revoke", spent.claim.pc_id.hex(), "--reason", "it lied", "--wait", 0)
    world.settle()
    assert world.revoked_names() == {van.name}


@sqlite_only
def test_a_retired_key_and_a_token_of_ones_own_frame_nobody(world):
    """The thief knows its own holder key, and can turn its token's locator into the victim's."""
    rogue, thief, victim = Rsu(world), Vehicle(world), Vehicle(world)
    own, (token, holder) = thief.spend(rogue), thief.token(thief.window)
    locator = int.from_bytes(token.locator, "big") ^ thief.certificate.number ^ victim.certificate.number
    body = TOKEN_LAYOUT.pack(0, token.window, token.id, locator.to_bytes(8, "big"), holder.public)
    forged = Token.parse(world.ca.core.reload_keys()._key.signed(TOKEN_CONTEXT, body))
    claims = [Claim.make(forged, holder, os.urandom(32), bytes(16), own.rsu, own.time) for _ in range(2)]
    world.now += 60
    world.ca.run("rollover", "--retire-in", 0)
    world.settle()
    rogue.renew()
    rogue.upload(*(own._replace(claim=claim) for claim in claims))
    world.settle()
    assert (world.revoked_names(), case_rows(world)) == (set(), [("refused", [rogue.number])])
