"""Two road operators under one CA: what crosses between their backends, and what a stolen one can do."""

import itertools
import os
from contextlib import suppress
from unittest.mock import patch

import pytest

from support.air import flip
from support.roaming import Operator, two_operators
from support.servers import DAY, DENVER, WINDOW, Rsu, Vehicle, entries_of, new_key, sqlite_only, status_of
from tvss.errors import Refused, TvssError
from tvss.pki.message import MAX_PAYLOAD
from tvss_backend import cases, foreign_pcs, letters, referrals, service
from tvss_ca.service import bundles
from tvss_server import ca_api
from tvss_server.database import Database
from tvss_server.errors import Unavailable

clear_and_blanks = pytest.mark.parametrize("records", ["clear", "blanks"], indirect=True)


@pytest.fixture
def pair(world):
    return two_operators(world)


def case_of(spent):
    return cases.case_id(spent.claim.token.window, spent.claim.pc_id, spent.claim.public)


@pytest.mark.parametrize(
    ("records", "database_option"),
    [("clear", "postgresql"), ("sealed", "sqlite"), ("blanks", "postgresql")],
    indirect=True,
)
def test_a_report_at_one_backend_revokes_a_vehicle_with_the_others_pc_and_flags_nobody(records, world, pair):
    (north, south), van = pair, Vehicle(world)
    bought = [north.sell(van, ahead) for ahead in range(2)]
    report = south.report(van.sign(north.rsu, bought[0]))
    shown = south.run("reports", "show", report)["redemption"]
    assert shown == ("sealed" if records == "blanks" else "elsewhere")
    south.run("reports", "accept", report, "--reason", "seen on camera", "--wait", 0)
    assert south.rsu.listed() == entries_of(bought[0])
    world.settle()
    assert (world.revoked_names(), north.faults(), south.faults()) == ({van.name}, {}, {})
    assert north.rsu.listed() == south.rsu.listed() == entries_of(*bought)
    assert (north.rsu.refuses(van), south.rsu.refuses(van)) == (True, True)
    assert (north.cases(), south.cases()) == ([("revoked",)], [("revoked", "revoked")])
    assert north.run("cases")["cases"][0]["referred_by"] == "south"
    assert north.deeds("join", "refer") == [("CA", "join"), ("backend 'south'", "refer")]
    assert set(south.deeds("refer", "answer")) == {("backend", "refer"), ("backend 'north'", "answer")}
    assert (north.peer("south")["unread"], south.peer("north")["unread"]) == (0, 0)
    world.now += 8 * DAY
    world.settle()
    for table, operator in itertools.product((service.letters, service.referrals, service.foreign_pcs), pair):
        assert operator.server.rows(table) == []


@sqlite_only
@clear_and_blanks
def test_the_ca_is_shown_no_pc_or_place_and_a_third_backend_no_message(records, world, pair):
    (north, south), van = pair, Vehicle(world)
    west = Operator(world, world.add_backend("west"), DENVER)
    spent = north.sell(van)
    message, told, request = van.sign(north.rsu, spent, b"ice on Lake Street"), [], world.request
    world.settle()
    south.accept(message)

    def overhear(url, method, path, body, headers):
        told.append((path, body))
        return request(url, method, path, body, headers)

    with patch.object(world, "request", overhear):
        world.settle()
    assert world.revoked_names() == {van.name}
    heard = b"".join(body for path, body in told if path != ca_api.OPEN)
    secrets = (spent.claim.pc_id, spent.claim.public, spent.claim.list_entry, case_of(spent).encode())
    for secret in (*secrets, north.rsu.certificate.public, b"Lake Street", b"camera"):
        assert secret not in heard
    # Only the opening of a sealed record names an RSU, as it does with one backend.
    assert any(path == ca_api.OPEN for path, _ in told) == (records != "clear")
    assert len({len(row.sealed) for row in world.ca.rows(bundles)}) == 1
    assert [words in west.server.everything_stored() for words in (b"Lake Street", b"camera")] == [False] * 2
    assert west.cases() == []


@sqlite_only
@pytest.mark.parametrize("records", ["blanks"], indirect=True)
def test_a_clone_with_a_copy_under_each_backend_goes_unnoticed_until_either_copy_is_caught(
    records, world, pair
):
    (north, south), van = pair, Vehicle(world)
    here, there = north.sell(van), south.sell(van, as_clone=True)
    world.settle()
    assert world.revoked_names() == set()
    second = north.sell(van, as_clone=True)
    world.settle()
    assert north.rsu.listed() == south.rsu.listed() == entries_of(here, there, second)
    assert (world.revoked_names(), north.faults(), south.faults()) == ({van.name}, {}, {})


@sqlite_only
@clear_and_blanks
def test_only_its_own_backend_flags_an_rsu_for_a_missing_record_and_only_until_that_comes(
    records, world, pair
):
    (north, south), van = pair, Vehicle(world)
    spent = van.spend(north.rsu)
    south.accept(van.sign(north.rsu, spent))
    world.settle()
    assert (north.faults(), south.faults()) == ({north.rsu.number: "pc_without_redemption"}, {})
    assert (south.cases(), south.run("status")["referred_cases"]) == ([("referred", "waiting")], 0)
    north.rsu.upload(spent)
    world.settle()
    assert (world.revoked_names(), north.faults(), south.cases()) == (
        {van.name},
        {},
        [("revoked", "revoked")],
    )


@sqlite_only
@pytest.mark.parametrize("calls", ["north", "south"])
def test_an_rsu_that_no_backend_knows_is_flagged_until_it_uploads_to_one(world, pair, calls):
    (north, south), stray, van = pair, Rsu(world), Vehicle(world)
    south.accept(van.sign(stray, spent := van.spend(stray)))
    world.settle()
    assert (south.cases(), south.faults()) == ([("waiting",)], {stray.number: "pc_without_redemption"})
    stray.use({"north": north, "south": south}[calls].server)
    stray.upload(spent)
    world.settle()
    assert (world.revoked_names(), north.faults(), south.faults()) == ({van.name}, {}, {})


@sqlite_only
def test_a_pc_that_an_rsu_sold_before_it_changed_backends_is_still_traced(world, pair):
    (north, south), van = pair, Vehicle(world)
    message = north.message_of(van)
    north.rsu.use(south.server)
    north.rsu.poll()
    south.accept(message)
    world.settle()
    assert (world.revoked_names(), north.faults(), south.faults()) == ({van.name}, {}, {})


@sqlite_only
@pytest.mark.parametrize("down", ["ca", "backend"])
def test_a_referral_outlasts_an_outage_and_a_restore(world, pair, down):
    (north, south), van, server = pair, Vehicle(world), getattr(world, down)
    message = north.message_of(van)
    south.accept(message)
    backup = server.backup()
    for operator in (south, north, south):  # as far as the evidence, which north has yet to read
        operator.server.settle()
    server.app = None
    world.now += DAY
    world.settle()
    assert (south.cases(), south.run("status")["referred_cases"]) == ([("referred", "ours")], 1)
    assert south.peer("north")["unread"] == 1
    server.restore(backup)
    world.settle()
    assert (world.revoked_names(), south.cases(), south.faults()) == (
        {van.name},
        [("revoked", "revoked")],
        {},
    )


@sqlite_only
@pytest.mark.parametrize("records", ["blanks"], indirect=True)
def test_every_step_may_be_cut_short_at_any_write(records, world, pair):
    """Each backend's round dies at its first write, then at its second, and so on."""
    (north, south), van, write = pair, Vehicle(world), Database.write
    bought = [north.sell(van, ahead) for ahead in range(2)]
    south.accept(van.sign(north.rsu, bought[0]))

    class Killed(BaseException):
        pass

    def dying(database, *options, **more):
        if database is not world.ca.core.database and next(writes) == 1:
            raise Killed
        return write(database, *options, **more)

    for survived, operator in itertools.product([0, 1, 2, 3] * 8, pair):
        writes = itertools.count(1 - survived)
        with patch.object(Database, "write", dying), suppress(Killed):
            operator.server.settle()
    world.settle()
    assert (world.revoked_names(), south.cases(), north.faults()) == (
        {van.name},
        [("revoked", "revoked")],
        {},
    )
    assert (south.rsu.listed(), north.deeds("refer")) == (entries_of(*bought), [("backend 'south'", "refer")])


@sqlite_only
def test_letters_that_fill_several_bundles_all_arrive(world, pair):
    (north, south), vans = pair, [Vehicle(world), Vehicle(world)]
    for van in vans:
        (file := world.path / "message").write_bytes(van.sign(north.rsu, north.sell(van), bytes(MAX_PAYLOAD)))
        south.run("revoke", "--message", file, "--reason", "\N{BUS}" * 1000, "--wait", 0)
    world.settle()
    assert world.revoked_names() == {van.name for van in vans}


@pytest.mark.parametrize("database_option", ["postgresql"], indirect=True)
def test_past_the_days_ration_our_own_operator_decides_and_past_that_there_is_no_room(
    world, pair, monkeypatch
):
    monkeypatch.setattr(referrals, "MAX_HELD", 1)
    (north, south), vans = pair, [Vehicle(world) for _ in range(4)]
    north.run("configure", "--referrals", 1)
    for van in vans[:3]:
        south.accept(north.message_of(van))
        world.settle()
    assert south.cases() == [("referred", "held"), ("referred", "too_many"), ("revoked", "revoked")]
    assert (world.revoked_names(), len(north.rsu.listed())) == ({vans[0].name}, 1)
    [held] = north.reports()
    shown = north.run("reports", "show", held["id"])
    assert (shown["referred_by"], shown["note"], shown["evidence"]["text"]) == (
        "south",
        "seen on camera",
        "brake!",
    )
    north.run("reports", "dismiss", held["id"], "--reason", "it did brake")
    world.settle()
    assert ("referred", "dismissed") in south.cases()
    north.run("reports", "reopen", held["id"], "--reason", "it did not")
    north.run("reports", "accept", held["id"], "--reason", "it did not", "--wait", 0)
    world.now += DAY
    south.accept(north.message_of(vans[3]))
    world.settle()
    assert world.revoked_names() == {vans[n].name for n in (0, 1, 3)}


@sqlite_only
def test_a_saved_message_does_by_hand_what_a_blocked_backend_is_not_sent(world, pair):
    (north, south), van, file = pair, Vehicle(world), world.path / "message"
    north.run("peers", "block", "south", "--reason", "stolen")
    south.run("reports", "show", report := south.report(north.message_of(van)), "--save", file)
    south.run("reports", "accept", report, "--reason", "seen on camera", "--wait", 0)
    world.settle()
    assert (world.revoked_names(), south.cases(), south.faults()) == (set(), [("referred",)], {})
    north.run("revoke", "--message", file, "--reason", "south rang", "--wait", 0)
    world.settle()
    assert (world.revoked_names(), south.server.rows(service.foreign_pcs)) == ({van.name}, [])
    north.run("peers", "unblock", "south", "--reason", "a false alarm")
    world.settle()
    assert south.cases() == [("revoked", "revoked")]
    with pytest.raises(TvssError, match="no other backend is called 'east'"):
        north.run("peers", "block", "east", "--reason", "stolen")


@sqlite_only
def test_a_revoked_backend_is_heard_no_more(world, pair):
    (north, south), van = pair, Vehicle(world)
    south.accept(north.message_of(van))
    for operator in (south, north, south):
        operator.server.settle()
    world.ca.run("revoke", "backend", "south", "--reason", "stolen")
    south.server.app = None
    world.settle()
    assert (world.revoked_names(), north.peer("south")["state"]) == (set(), "left")


@sqlite_only
def test_a_stolen_backend_cannot_list_an_honest_pc_or_refer_one_without_its_signature(world, pair):
    (north, south), van, revoked = pair, Vehicle(world), Vehicle(world)
    honest, own = north.sell(van), south.sell(van, 1)
    listable = revoked.spend(north.rsu)
    world.ca.run("revoke", "vehicle", revoked.name, "--reason", "stolen")
    framing = listable._replace(
        claim=type(own.claim).parse(listable.claim.raw.replace(listable.claim.public, honest.claim.public))
    )
    for redemption in (own, framing, listable._replace(reach=200)):
        south.write("pc", redemption=redemption.raw)
    south.write("question", case=case_of(honest), rsu=north.rsu.number)
    other = revoked.sign(north.rsu, listable)
    for message in (flip(van.sign(north.rsu, honest), -1), other, b""):
        south.write("referral", case=case_of(honest), message=message, reason="")
        world.settle()
    assert (world.revoked_names(), north.rsu.listed(), north.faults()) == ({revoked.name}, set(), {})
    assert (north.peer("south")["dropped"], north.cases()) == (5, [])


@sqlite_only
def test_a_stolen_backend_cannot_close_a_case_clear_a_flag_or_put_another_vehicle_behind_a_pc(world, pair):
    (north, south), victim = pair, Vehicle(world)
    north.accept(north.rsu.message(new_key(), bytes(10)))
    world.settle()
    [case] = north.run("cases")["cases"]
    for proof in ({"redemption": south.sell(victim).raw}, {}):
        south.write("answer", case=case["id"], answer="revoked", **proof)
        world.settle()
    assert (world.revoked_names(), north.cases()) == (set(), [("waiting", "revoked")])
    assert north.faults() == {north.rsu.number: "pc_without_redemption"}


@sqlite_only
def test_a_referral_for_a_record_that_has_been_deleted_flags_nobody(world, pair):
    north, south = pair
    north.run("configure", "--retention", "1h")
    message = north.message_of(Vehicle(world))
    world.now += 8 * WINDOW
    world.settle()
    south.accept(message)
    world.settle()
    assert (south.cases(), north.faults(), south.faults()) == ([("referred", "too_old")], {}, {})


@sqlite_only
def test_a_stolen_backend_fills_only_its_share_and_its_rubbish_holds_nothing_up(world, pair, monkeypatch):
    monkeypatch.setattr(referrals, "MAX_QUESTIONS", 3)
    monkeypatch.setattr(foreign_pcs, "MAX_UNLISTED", 5)
    monkeypatch.setattr(foreign_pcs, "MAX_PER_TOKEN", 2)
    (north, south), van = pair, Vehicle(world)
    for ahead in range(6):
        south.write("question", case=os.urandom(10).hex(), rsu=north.rsu.number)
        for _ in range(3):
            south.write("pc", redemption=van.spend(south.rsu, ahead, as_clone=True).raw)
    for kind in ("question", "referral", "answer", "pc", "from a later release"):
        south.write(kind, case="\0", redemption=b"short", rsu=-1)
    world.settle()
    kept = [north.server.rows(table) for table in (service.referrals, service.letters, service.foreign_pcs)]
    assert (list(map(len, kept)), len({row.slot for row in kept[2]})) == ([3, 3, 5], 3)
    assert (north.peer("south")["dropped"], south.peer("north")["unread"]) == (3 + 13 + 4, 0)


@sqlite_only
def test_the_ca_keeps_one_bundle_for_each_pair_and_cannot_alter_or_turn_one_back(world, pair):
    north, south = pair
    call, keys = south.server.link.call, south.server.core.keys
    [peer] = call(ca_api.PEERS, {})["peers"]
    rubbish = {"peer": peer["number"], "label": bytes(16), "sealed": bytes(ca_api.MAX_BUNDLE)}
    wrong = ({"peer": north.rsu.number}, {"label": b""}, {"sealed": bytes(ca_api.MAX_BUNDLE + 1)})
    assert [status_of(call, ca_api.LEAVE, rubbish | one) for one in wrong] == [409, 400, 400]
    call(ca_api.LEAVE, rubbish)
    north.server.settle()
    assert (len(world.ca.rows(bundles)), north.peer("south")["last_dropped"]) == (2, "bundle: bad_seal")
    theirs = north.server.core.keys.signing.public
    with pytest.raises(Refused):
        letters.Bundle.open(keys, theirs, letters.Bundle(0, 0, []).seal(keys, theirs))


@sqlite_only
def test_a_letter_that_the_database_cannot_take_is_kept_for_later(world, pair):
    (north, south), van = pair, Vehicle(world)
    south.accept(north.message_of(van))
    with patch.object(cases, "trace", side_effect=Unavailable("a shard is down")), pytest.raises(Unavailable):
        world.settle()
    world.settle()
    assert (world.revoked_names(), north.peer("south")["dropped"]) == ({van.name}, 0)
