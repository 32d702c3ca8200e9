"""Floods in memory. What a flood costs a real process is in tests/system."""

import random

import pytest

from support.air import START, Air, body_of, flip, seeded_pki
from support.sizes import deep_size
from support.spending import Spender, of_kind
from tvss.errors import Reason
from tvss.pki import tokengen
from tvss.pki.crypto import SigningKey
from tvss.rsu import tuning
from tvss.wire.airtime import airtime
from tvss.wire.frames import Kind, ReportFragment, TokenRequest, frame, key_hint


@pytest.fixture
def pki():
    return seeded_pki()


def forged_requests(pki, road, count):
    """Well formed and well sealed, with a token that is not the sender's."""
    claim = road.claim(pki.enrol_vehicle(1), pki.window, holder=SigningKey(bytes(32)))
    return [road.request(claim)[0] for _ in range(count)]


def test_a_vehicle_is_served_at_once_while_forgeries_take_a_third_of_the_airtime(pki):
    road = Spender(pki.rsu(), START)
    air, forgeries = Air(road.rsu, loss=0.1), forged_requests(pki, road, 500)
    waits = []
    for count, forgery in enumerate(forgeries):
        if count % 100 == 0:
            obu, arrived = pki.obu(), air.now
            air.stations[1:] = [obu]
        air.inject(forgery)
        air.run(3 * airtime(len(forgery), 6))
        if arrived and obu.pseudonym(air.now):
            waits.append(air.now - arrived)
            arrived = None
    assert len(waits) == 5
    assert max(waits) < 0.15
    assert {body_of(beacon)[167] for beacon in air.frames(Kind.BEACON)} == {0}


def test_forgeries_are_echoed_only_so_fast(pki):
    road = Spender(pki.rsu(), START)
    air = Air(road.rsu)
    for forgery in forged_requests(pki, road, 1000):
        air.inject(forgery)
        air.run(0.001)
    assert road.rsu.drops[Reason.TOKEN_STOLEN] >= 999
    assert len(air.frames(Kind.ANSWERS)) <= 1.3 * tuning.REFUSALS_PER_SECOND


def test_past_the_queues_limit_a_request_is_dropped_unopened_and_beacons_go_on(pki):
    road = Spender(pki.rsu(), START)
    for forgery in forged_requests(pki, road, tuning.REQUEST_QUEUE + 50):
        road.rsu.receive(forgery, START)
    assert road.rsu.drops == {Reason.OVERLOAD: 50}
    assert of_kind(Kind.BEACON, road.rsu.frames_to_send(START + 0.03))
    assert road.rsu.drops[Reason.TOKEN_STOLEN] == tuning.REQUESTS_PER_TURN


def test_no_flood_grows_either_machine_and_a_vehicle_is_served_after_it(pki):
    road, obu, source = Spender(pki.rsu(), START), pki.obu(), random.Random(1)
    rsu, hint, now = road.rsu, key_hint(road.beacon.sealing_key), START
    rsu.online = True
    [beacon] = rsu.frames_to_send(START + 0.03)

    def junk():
        yield source.randbytes(source.randrange(1400))
        yield frame(source.choice(list(Kind)), source.randbytes(source.randrange(1300)))
        yield frame(Kind.REQUEST, hint + source.randbytes(289))
        yield frame(Kind.CHAINED_MESSAGE, source.randbytes(400))
        yield TokenRequest(1, source.randbytes(tokengen.REQUEST_SIZE)).encode()
        yield ReportFragment(hint, source.randbytes(8), 0, 2, source.randbytes(1300)).encode()
        yield flip(beacon, source.randrange(12, len(beacon)))

    sizes = []
    for _ in range(3):
        for _ in range(tuning.ANSWER_CACHE + 100):
            now += 0.0004  # 15,000 frames a second: ten times what the channel carries
            for wsm in junk():
                rsu.receive(wsm, now)
                obu.receive(wsm, now)
            rsu.frames_to_send(now)
            assert obu.frames_to_send(now) in ([], [frame(Kind.CA_KEY_QUERY, b"\1")])
            rsu.take_events()
        sizes.append(deep_size(rsu) + deep_size(obu))
    assert sizes[2] < 1.05 * sizes[1] < 4 << 20
    air = Air(rsu, obu, now=now)
    assert air.run(0.05, until=lambda: obu.pseudonym(air.now))


def test_forged_beacons_cannot_keep_a_vehicle_from_a_true_rsu(pki):
    rsu, obu = pki.rsu(), pki.obu()
    [beacon], impostors = rsu.frames_to_send(START), [seeded_pki(seed).rsu() for seed in range(1, 20)]
    air = Air(rsu, obu, *impostors)
    for index in range(12, len(beacon)):
        air.inject(flip(beacon, index))
    assert air.run(0.03, until=lambda: obu.pseudonym(air.now))
    assert obu.rsus_in_range == 1


@pytest.mark.parametrize("size", [0, 700])
def test_junk_reports_do_not_hold_a_true_one_back(pki, size):
    road, obu, source = Spender(pki.rsu(), START), pki.obu(), random.Random(1)
    air, hint = Air(road.rsu, obu), key_hint(road.beacon.sealing_key)
    for count in range(200):
        air.inject(ReportFragment(hint, source.randbytes(8), 0, 1, source.randbytes(size)).encode())
        air.run(0.002)
        if count == 190:
            obu.report(obu.sign(b"x", air.now), "")
    assert obu.reports.queue == []
