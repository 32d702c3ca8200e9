"""A stranger who sends or replays frames, to learn what would tell one vehicle from another."""

import pytest

from support.air import START, Air, T, body_of, flip, north, seeded_pki
from support.neighbours import PSID
from support.spending import of_kind
from tvss.errors import Reason
from tvss.obu import machine
from tvss.obu.machine import ObuOptions
from tvss.pki.redemption import Redemption
from tvss.transmit.priority import kind_of
from tvss.wire.frames import Beacon, Kind, frame
from tvss_lab.harness.issued import vehicles_with_pcs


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


def test_no_windows_edge_by_a_vehicles_own_clock_shows_in_which_beacons_it_takes():
    """A recording that is just too old under one window's mask may be young enough under the next one's."""
    pki, error = seeded_pki(), 0.0372
    rsu, obu = pki.rsu(), pki.obu(tokens=0)

    def is_taken(beacon, clock):
        refused = obu.drops[Reason.BEACON_STALE]
        obu.receive(beacon, clock)
        return obu.drops[Reason.BEACON_STALE] == refused

    def is_bracketed(window):
        edge = window * T
        [beacon] = of_kind(Kind.BEACON, rsu.frames_to_send(edge - 2.5 - error))
        is_taken(beacon, edge - T / 2)  # any beacon makes it draw this window's mask
        return is_taken(beacon, edge - 0.00025) != is_taken(beacon, edge + 0.00025)

    assert not any(is_bracketed(pki.window + ahead) for ahead in range(1, 25))


def test_unsigned_short_messages_do_not_measure_the_clocks_error():
    """A name that was last heard under the old pseudonym draws an early chain, and a later one does not.

    That edge must not lie at the window's start by the vehicle's own clock.
    """
    pki, error, windows = seeded_pki(), 0.0372, 4
    [obu] = vehicles_with_pcs(pki, 1, windows + 1)

    def hear(air, name):
        air.inject(frame(Kind.SHORT_MESSAGE, name.ljust(80, b"\0")))
        air.run(0.003)

    def sends_chain(air):
        obu.outbox.add(b"", air.clock(obu), PSID, beat=air.clock(obu))
        air.run(0.1)
        return kind_of(air.capture[-1][2]) == Kind.CHAINED_MESSAGE

    def drawn_by(name, window):
        edge = window * T - error
        air = Air(obu, now=edge - 1)
        air.offsets[obu] = error
        sends_chain(air)
        for heard, time in ((b"before", edge - 0.005), (b"after", edge + 0.005)):
            air.run(time - air.now)
            hear(air, heard)
        air.run(edge + 0.2 - air.now)
        assert sends_chain(air)  # a PC's first message
        hear(air, name)
        first = sends_chain(air)
        hear(air, name)
        return first, sends_chain(air)

    names = [b"before", b"after"] * (windows // 2)
    assert [drawn_by(name, pki.window + 1 + n) for n, name in enumerate(names)] == [(True, False)] * windows
