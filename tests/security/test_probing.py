"""A stranger who sends or replays frames, to learn what would tell one vehicle from another."""

import pytest

from support.air import START, Air, T, body_of, flip, north, seeded_pki
from support.spending import of_kind
from tvss.obu import machine
from tvss.obu.machine import ObuOptions
from tvss.pki.redemption import Redemption
from tvss.wire.frames import Beacon, Kind, frame


def replies(obu, wsm, now):
    obu.receive(wsm, now)
    return obu.frames_to_send(now)


@pytest.mark.parametrize("generation", [0, 1, 200])
def test_an_unsigned_beacon_draws_the_same_whatever_a_vehicles_clock_place_and_keys(generation):
    def drawn(offset=0.0, place=0, rollovers=0):
        pki = seeded_pki()
        for _ in range(rollovers):
            pki.authority = pki.authority.rolled_over(int(START), pki.random_bytes)
        obu = machine.Obu(pki.enrol_vehicle(4), random_bytes=lambda size: b"\xc0" * size)
        obu.set_position(None if place is None else north(place))
        junk = Beacon(bytes([1, generation]) + bytes(117), bytes(32), int(START), bytes(8), 0, 0, 0, 0, 1, 0)
        return replies(
            obu, frame(Kind.BEACON, body_of(junk.encode(pki.backend_key))[:-64] + bytes(64)), START + offset
        )

    others = [drawn(offset=error) for error in (-2.3, 3.3, 1e6)]
    others += [drawn(place=None), drawn(place=90_000), drawn(rollovers=1), drawn(rollovers=2)]
    assert others == [drawn()] * 7
    assert bool(drawn()) == bool(generation)


def test_a_true_certificate_on_a_forged_beacon_does_not_show_who_knows_its_key():
    pki = seeded_pki()
    behind = pki.obu()
    pki.authority = pki.authority.rolled_over(int(START) + T, pki.random_bytes)
    [beacon], current = pki.rsu().frames_to_send(START), pki.obu()
    assert replies(behind, flip(beacon), START) == replies(current, flip(beacon), START) != []
    assert replies(current, beacon, START + 60) == []


def edge_of_freshness(pki, obu, rsu, window, offset):
    """By bisection, how late a recorded beacon still draws a request."""
    low, high = 2.0, 4.0
    for probe in range(9):
        sent, guess = pki.anchor.start_of(window) + 20.0 * (probe + 1), (low + high) / 2
        [beacon] = of_kind(Kind.BEACON, rsu.frames_to_send(sent))
        obu.frames_to_send(sent + offset)
        low, high = (guess, high) if replies(obu, beacon, sent + guess + offset) else (low, guess)
    return low


@pytest.mark.parametrize(("mask", "alike"), [(machine.CLOCK_MASK, range(3)), (0.0, [8])])
def test_a_replayed_beacon_does_not_measure_the_clocks_error(monkeypatch, mask, alike):
    monkeypatch.setattr(machine, "CLOCK_MASK", mask)
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu(options=ObuOptions(look_ahead=0))
    edges = [edge_of_freshness(pki, obu, rsu, pki.window + ahead, 0.0372) for ahead in range(8)]
    assert sum(abs(3 - edge - 0.0372) < 0.005 for edge in edges) in alike


@pytest.mark.parametrize("look_ahead", [0, 2])
def test_neither_when_a_request_leaves_at_a_windows_edge_nor_what_it_signs_shows_the_clock(look_ahead):
    def seen(offset):
        pki = seeded_pki()
        rsu, obu = pki.rsu(), pki.obu(options=ObuOptions(look_ahead))
        Air(rsu, obu).run(0.1)
        air = Air(rsu, obu, now=(pki.window + 1) * T - 1.51)
        air.offsets[obu] = offset
        air.run(3)
        [redemption] = [Redemption.parse(record[1:]) for record in air.records()]
        [left] = [time for time, _, wsm in air.capture if of_kind(Kind.REQUEST, [wsm])]
        return left - (pki.window + 1) * T, redemption.time

    delays, signed = zip(*map(seen, (0.0, 0.0372, -0.4113, 1.2, -1.2)))
    assert all(0 < delay < 0.035 for delay in delays)
    assert len(set(signed)) == 1
