import pytest

from support.servers import DAY, WINDOW, Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import Reason, TvssError
from tvss.pki import chain
from tvss.pki.armour import armour, find_armoured
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.tokengen import MAX_OVER_THE_AIR
from tvss.wire import backhaul, cbor
from tvss_ca import shares
from tvss_ca.service import MAX_HORIZON, enrolments
from tvss_server import ca_api
from tvss_server.client import Client


def test_a_range_is_cut_to_the_windows_from_now_to_the_horizon(world):
    van = Vehicle(world)
    world.now += 3 * WINDOW
    now = van.window
    assert van.depot(now - 2, 5) == [now, now + 1, now + 2]
    assert van.depot(now + 3358, 5) == [now + 3358, now + 3359]
    assert van.depot(now - 2, 2) is Reason.WINDOW_PAST
    assert van.depot(now + 3360, 2) is Reason.BEYOND_HORIZON
    van.token(now)[0].verify(van.anchor, world.now)


def test_asking_again_gives_the_same_tokens_after_the_stored_pair_has_moved(world):
    van = Vehicle(world)
    later = van.window + 2000
    van.depot(later, 3)
    before = {window: token.raw for window, token in van.tokens.items()}
    world.now += 2000 * WINDOW
    van.depot(later, 3)
    assert later in [row.chain_window for row in world.ca.rows(enrolments)]
    world.now -= 1000 * WINDOW  # and after the CA's clock has been put back
    van.depot(later, 3)
    assert {window: token.raw for window, token in van.tokens.items()} == before


@sqlite_only
def test_a_lapsed_request_or_an_expired_blacklisted_or_unknown_ec_gets_a_sealed_refusal(world):
    van, bus, stranger = Vehicle(world), Vehicle(world), Vehicle(world)
    assert van.depot(lapses_in=-1) is Reason.REQUEST_STALE
    world.ca.run("revoke", "vehicle", bus.name, "--reason", "stolen")
    assert bus.depot() is Reason.EC_BLACKLISTED
    stranger.key = new_key()
    for number in (van.certificate.number, 7, 2**64 - 1):
        body = EnrolmentCertificate.LAYOUT.pack(1, 0, stranger.key.public, 0, 2**32 - 1, number)
        stranger.certificate = EnrolmentCertificate(body + bytes(64))
        assert stranger.depot() is Reason.EC_INVALID
    world.now += 1095 * DAY
    assert van.depot() is Reason.EC_EXPIRED


def test_an_rsu_carries_a_bounded_grant_and_junk_gets_no_reply(world):
    rsu, van = Rsu(world), Vehicle(world)
    request, reply_key = van.ask(windows=2880)
    grants = rsu.call(
        backhaul.TOKENS, {"requests": [b"junk", request, request[:-1] + bytes([request[-1] ^ 1])]}
    )["grants"]
    assert grants[0] == grants[2] == []
    assert len(van.take(reply_key, grants[1])) == MAX_OVER_THE_AIR
    assert (
        status_of(
            Client(world.ca.url, world.ca.pin).call, ca_api.DEPOT, {"request": request[:-32] + bytes(32)}
        )
        == 401
    )


@sqlite_only
def test_the_longest_grant_fits_what_a_box_accepts(world):
    world.ca.run("configure", "--horizon", MAX_HORIZON)
    van = Vehicle(world)
    request, reply_key = van.ask(windows=65_535)
    answer = Client(world.ca.url, world.ca.pin).call(ca_api.DEPOT, {"request": request})
    assert len(cbor.encode(answer)) <= backhaul.MAX_BODY
    assert len(van.take(reply_key, answer["parts"])) == MAX_HORIZON


@sqlite_only
def test_tokens_by_files_survive_windows_and_mail(world):
    van = Vehicle(world)
    request, reply_key = van.ask(windows=2880)
    text, file = armour("token-request", request), world.path / "request.txt"
    file.write_text(f"Hello,\r\n> {text[:70]}\r\n> {text[70:]}\r\nBest wishes", "utf-16")
    grant = cbor.decode(find_armoured("grant", world.ca.output("tokens", file), bytes), 1 << 20)
    assert len(van.take(reply_key, grant["parts"])) == 2880
    with pytest.raises(TvssError, match="not a token request"):
        world.ca.run("tokens", "-", stdin=van.request)
    world.now += 61
    with pytest.raises(TvssError, match="request_stale"):
        world.ca.run("tokens", file)


def test_the_published_pair_yields_every_later_token_and_no_earlier_one(world):
    rsu, van = Rsu(world), Vehicle(world)
    van.depot(windows=3360)
    world.ca.run("configure", "--horizon", 10)  # which must not shorten the entry
    world.now += 3 * WINDOW
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    world.settle()
    rsu.poll()
    [(start, until, pair)] = rsu.tbl
    assert start == van.window
    yielded = set()
    for _ in range(start, until + 1):
        yielded |= {pair[:16], pair[16:]}
        pair = chain.step(pair)
    assert {window for window in van.tokens if van.token(window)[0].id in yielded} == set(
        range(start, start + 3357)
    )


def at_depot(world, request):
    return Client(world.ca.url, world.ca.pin).call(ca_api.DEPOT, {"request": request})["parts"]


@sqlite_only
def test_a_copied_request_is_answered_a_few_times_and_its_vehicle_is_still_served(world):
    van = Vehicle(world)
    request, _ = van.ask(van.window + 1000, 101, lapses_in=10**9)
    for _ in range(shares.ANSWERS_PER_REQUEST):
        assert at_depot(world, request)
    world.now += 7 * DAY
    assert {status_of(at_depot, world, request) for _ in range(3)} == {429}
    assert Rsu(world).call(backhaul.TOKENS, {"requests": [request]})["grants"] == [[]]
    assert len(van.depot()) == 40


@sqlite_only
def test_one_vehicle_has_a_share_of_the_cas_work_which_comes_back(world, monkeypatch):
    monkeypatch.setattr(shares, "VEHICLE_BURST", 250)
    greedy, other = Vehicle(world), Vehicle(world)
    for _ in range(3):
        greedy.depot(windows=1)
    assert status_of(greedy.depot) == 429
    assert other.depot()
    world.now += WINDOW
    assert greedy.depot()


@sqlite_only
def test_a_carried_grant_is_no_shorter_at_the_horizon_or_when_a_window_has_ended(world):
    rsu, van = Rsu(world), Vehicle(world)
    for first in (van.window + 3355, van.window - 1):
        request, reply_key = van.ask(first, MAX_OVER_THE_AIR)
        [parts] = rsu.call(backhaul.TOKENS, {"requests": [request]})["grants"]
        windows = van.take(reply_key, parts)
        assert len(windows) == MAX_OVER_THE_AIR
        assert first + 4 in windows
        assert van.window <= min(windows) <= max(windows) < van.window + 3360
