"""The EU's limits, judged on the times at which frames were on the air."""

import random
from collections import Counter

import pytest

from support.air import START, Air, body_of, seeded_pki
from tvss.errors import Reason
from tvss.events import ListMerged
from tvss.revocation.pcrl import SignedLists
from tvss.transmit.duty_cycle import off_time
from tvss.transmit.limited import WAITING_FRAMES, LimitedTransmitter
from tvss.transmit.priority import MESSAGES, Manner, MessageFrame, kind_of
from tvss.wire.airtime import on_time
from tvss.wire.frames import Kind, encode_answers, frame, parse_answers


def made(kind, size=100, mark=0):
    return frame(kind, bytes(size - 2) + mark.to_bytes(2, "big"))


class Card:
    """Holds each frame for a while before it sends it, as a card does on a busy channel."""

    def __init__(self, delay=lambda: 0.0, rate=6.0):
        self.drops, self.now, self.air = Counter(), START, []
        self.transmitter = LimitedTransmitter(self.drops, rate)
        self.transmitter.backlog = lambda: int(bool(self.air) and self.now < self.air[-1][1])
        self._delay, self._rate = delay, rate

    def turn(self, *frames):
        self.transmitter.begin_turn(self.now)
        for wsm in self.transmitter.schedule(list(frames), self.now):
            begins = self.now + self._delay()
            self.air.append((begins, begins + on_time(len(wsm), self._rate), wsm))

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now = min(end, max(self.now + 1e-5, self.transmitter.due))
            self.turn()

    @property
    def sent(self):
        return [wsm for _, _, wsm in self.air]


def assert_lawful(air, least_gap=0.025):
    assert all(end - begin <= 0.004 for begin, end, _ in air)
    assert all(after[0] - before[1] >= least_gap for before, after in zip(air, air[1:]))
    for start, _, _ in air:
        assert sum(end - begin for begin, end, _ in air if start <= begin < start + 1) <= 0.03 + 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_frames_and_delays_breaks_the_limits(seed):
    rng = random.Random(seed)
    card = Card(lambda: rng.choice([0, 0.0002, 0.03]) * rng.random())
    for mark in range(1500):
        kind = rng.choice([kind for kind in Kind if kind != Kind.ANSWERS])
        card.turn(made(kind, rng.choice([20, 300, 1387]), mark))
        card.run(rng.random() / 100)
    assert_lawful(card.air)
    assert sum(end - begin for begin, end, _ in card.air) > 0.02 * (card.now - START)


@pytest.mark.parametrize(
    ("load", "seconds"), [(0.3, 0.025), (0.62, 0.025), (0.64, 0.124), (0.8, 0.899), (1.0, 1.0)]
)
def test_the_silence_after_a_frame_of_one_millisecond_grows_with_the_load(load, seconds):
    assert off_time(0.001, load) == pytest.approx(seconds)


@pytest.mark.parametrize("measured", [True, False])
def test_a_congested_channel_slows_the_station_down(measured):
    card = Card()
    for mark in range(3000):
        if measured:
            card.transmitter.load.measured = 0.7
        else:
            card.transmitter.load.hear(457, card.now)  # 0.7 ms in each ms
        card.turn(*[made(Kind.SHORT_MESSAGE, 200, mark)] * (mark % 20 == 0 and mark > 200))
        card.run(0.001)
    assert len(card.air) > 5
    assert_lawful(card.air, 0.15)


def test_the_most_pressing_frame_goes_first():
    card, kinds = Card(), [Kind.LIST_PIECE, Kind.LIST_QUERY, Kind.REQUEST, Kind.MESSAGE]
    card.turn(
        *map(made, kinds), MessageFrame.of(made(Kind.SHORT_MESSAGE), Manner(urgent=True)), made(Kind.ANSWERS)
    )
    card.run(1)
    assert [kind_of(wsm) for wsm in card.sent] == [Kind.ANSWERS, Kind.SHORT_MESSAGE, *reversed(kinds)]


def test_a_newer_request_replaces_one_that_waits_and_answers_share_a_frame():
    card, answers = Card(), [(bytes([number]) * 8, bytes(94)) for number in range(5)]
    card.turn(made(Kind.MESSAGE))
    card.turn(made(Kind.REQUEST, mark=1), made(Kind.REQUEST, mark=2))
    for answer in (*answers, answers[0]):
        card.turn(*encode_answers([answer]))
    card.run(1)
    assert card.sent[2:] == [made(Kind.REQUEST, mark=2)]
    assert parse_answers(body_of(card.sent[1])) == answers


def test_at_a_low_rate_no_frame_lasts_too_long():
    card = Card(rate=1.5)
    card.turn(made(Kind.LIST_PIECE, 1300))
    card.turn(*[wsm for number in range(12) for wsm in encode_answers([(bytes([number]) * 8, bytes(94))])])
    card.run(1)
    assert_lawful(card.air)
    assert sum(len(parse_answers(body_of(wsm))) for wsm in card.sent) == 12
    assert card.drops == {Reason.TOO_LONG: 1}


def test_bulk_leaves_room_for_beacons_and_for_an_answer():
    card = Card()
    for mark in range(160):
        pieces = [made(Kind.LIST_PIECE, 1387, mark)] * card.transmitter.room_for_bulk()
        card.turn(
            made(Kind.BEACON, 234), *pieces, *encode_answers([(bytes(8), bytes(94))] * (mark % 20 == 19))
        )
        asked = card.now
        card.run(0.025)
        if mark % 20 == 19:
            card.run(0.005)
            assert [at for at, _, wsm in card.air if at >= asked and kind_of(wsm) == Kind.ANSWERS]
    beacons = [at for at, _, wsm in card.air if kind_of(wsm) == Kind.BEACON]
    assert max(after - before for before, after in zip(beacons, beacons[1:])) < 0.2
    assert [kind_of(wsm) for wsm in card.sent].count(Kind.LIST_PIECE) >= 36


def test_stale_messages_are_dropped_and_counted_and_the_queue_is_bounded():
    card = Card()
    card.turn(
        *[
            MessageFrame.of(made(Kind.SHORT_MESSAGE, mark=mark), Manner(periodic=True))
            for mark in range(WAITING_FRAMES + 10)
        ],
        made(Kind.ANSWERS),
    )
    assert card.drops[Reason.CONGESTION] == 11
    card.run(1)
    assert kind_of(card.sent[0]) == Kind.ANSWERS
    assert card.air[-1][0] <= START + 0.1
    assert len(card.sent) + card.drops[Reason.CONGESTION] == WAITING_FRAMES + 11


def test_discarded_frames_never_leave():
    card = Card()
    card.turn(made(Kind.ANSWERS), made(Kind.MESSAGE), made(Kind.LIST_QUERY))
    assert card.transmitter.discard(MESSAGES) == 1
    card.run(1)
    assert [kind_of(wsm) for wsm in card.sent] == [Kind.ANSWERS, Kind.LIST_QUERY]


@pytest.fixture
def road():
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    rsu.lists.install(SignedLists(pki.pcrl(1024)), START)
    for station in (rsu, obu):
        station.use_channel(6.0, "etsi")
    return Air(rsu, obu), rsu, obu


def test_a_vehicle_gets_its_pc_and_the_list_within_the_limits(road):
    air, rsu, obu = road
    assert air.run(0.06, until=lambda: obu.pseudonym(air.now))
    air.run(3)
    assert air.events_of(ListMerged)[-1].entries == 1024
    for station in (rsu, obu):
        assert_lawful([(at, at + on_time(len(wsm), 6), wsm) for at, by, wsm in air.capture if by is station])


def test_an_answer_that_waits_is_withheld_once_the_rsu_cannot_record(road):
    air, rsu, _ = road
    assert air.run(1, until=lambda: rsu.issued)
    rsu.standing.can_record = False
    air.run(1)
    assert air.frames(Kind.ANSWERS) == []


@pytest.mark.parametrize("seed", range(2))
def test_no_step_of_a_stations_clock_breaks_the_limits(seed):
    pki, rng = seeded_pki(seed), random.Random(seed)
    rsu = pki.rsu()
    rsu.use_channel(6.0, "etsi")
    air = Air(rsu)
    for _ in range(60):
        air.offsets[rsu] = rng.uniform(-5, 5)
        rsu.outbox.add(rng.randbytes(1000), air.clock(rsu))
        air.run(rng.random() / 10)
    assert len(air.capture) > 40
    assert_lawful([(at, at + on_time(len(wsm), 6.0), wsm) for at, _, wsm in air.capture])
