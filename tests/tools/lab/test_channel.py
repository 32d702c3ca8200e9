import math
import random
import statistics
import time
from types import SimpleNamespace

import pytest

from tvss.pki.crypto import SigningKey, is_signed
from tvss.transmit.priority import Category
from tvss_lab.evaluate.channel import medium as air
from tvss_lab.evaluate.channel.backhaul import Pipe
from tvss_lab.evaluate.channel.clock import Clock, Tasks
from tvss_lab.evaluate.channel.contacts import FIELD_CONTACTS, draw_contacts
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.link import FULL_FRAME_SECONDS, Link
from tvss_lab.evaluate.channel.medium import Medium, Station, airtime
from tvss_lab.evaluate.channel.node import Node
from tvss_lab.evaluate.channel.processor import BOARD_SECONDS_PER_PC, Processor, Tariff

FULL_FRAME = bytes(1500)


def new_medium(seed=1):
    return Medium(Clock(), random.Random(seed))


def test_airtime_follows_the_symbol_count():
    assert airtime(330) == pytest.approx(536e-6)
    assert airtime(1500) == pytest.approx(FULL_FRAME_SECONDS)


def test_one_sender_of_full_frames_gets_about_650_kilobytes_a_second():
    medium, heard = new_medium(), []
    sender, _ = Station(medium), Station(medium, hear=heard.append)
    for _ in range(500):
        sender.broadcast(FULL_FRAME)
    medium.clock.run(until=10)
    assert len(heard) == 500
    assert 500 * 1500 / medium.clock.now == pytest.approx(651e3, rel=0.005)


def test_two_broadcasts_at_one_instant_collide_once_in_sixteen_and_both_are_lost():
    medium, heard = new_medium(), []
    senders = [Station(medium), Station(medium)]
    Station(medium, hear=heard.append)
    for number in range(4000):
        for sender in senders:
            medium.clock.at(number * 0.01, sender.broadcast, b"x")
    medium.clock.run(until=100)
    assert medium.collided / 8000 == pytest.approx(1 / 16, abs=0.012)
    assert len(heard) == 8000 - medium.collided


def test_saturated_unicast_collides_as_often_as_bianchis_model_says():
    stations, window, doublings = 10, air.ACCESS[Category.BEST_EFFORT].window + 1, 6
    expected = 0.3
    for _ in range(200):
        sends = 2 / (1 + window + expected * window * sum((2 * expected) ** n for n in range(doublings)))
        expected = (expected + 1 - (1 - sends) ** (stations - 1)) / 2
    medium = new_medium()
    rsu = Station(medium)
    for sender in [Station(medium) for _ in range(stations)]:
        for _ in range(air.QUEUE_FRAMES):
            sender.unicast(b"x", rsu, lambda frame: None)
    medium.clock.run(until=2)
    assert medium.collided / medium.frames == pytest.approx(expected, abs=0.03)


def test_unicast_is_tried_seven_times_and_broadcast_once():
    medium, heard = new_medium(), []
    rsu, away = Station(medium, hear=heard.append), Station(medium, Link(random.Random(1), 50, 1))
    away.unicast(b"x", rsu, heard.append)
    away.broadcast(b"x")
    medium.clock.run(until=10)
    assert (medium.frames, heard) == (8, [])


def test_one_seed_gives_one_history():
    def history(seed):
        medium, heard = new_medium(seed), []
        rsu = Station(medium)
        Station(medium, Link(random.Random(seed), 0, 1, 0.4, 0.2), lambda _: heard.append(medium.clock.now))
        for _ in range(100):
            rsu.broadcast(FULL_FRAME)
        medium.clock.run(until=1)
        return heard

    assert history(1) == history(1) != history(2)


def test_loss_is_worse_for_long_frames_and_at_the_edge_and_total_outside_the_contact():
    link = Link(random.Random(1), 10, 2, loss=0.4)

    def arrive(now, size):
        return statistics.fmean(link.carries(now, airtime(size)) for _ in range(5000))

    assert arrive(11, 1500) == pytest.approx(0.6, abs=0.03)
    assert arrive(12, 1500) == pytest.approx(0.6**3, abs=0.03)
    assert arrive(11, 100) > 0.9
    assert arrive(9.9, 100) == arrive(10.001, 1500) == arrive(12.1, 100) == 0


def test_fades_take_their_share_of_the_time():
    link = Link(random.Random(1), 0, 500, fade_share=0.2)
    assert statistics.fmean(link.carries(n / 100, 0) for n in range(50_000)) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("mph", FIELD_CONTACTS)
def test_contacts_match_the_papers_table(mph):
    row, drawn = FIELD_CONTACTS[mph], draw_contacts(mph, 200, seed=3)
    assert row.min <= min(drawn) < max(drawn) <= row.max
    assert statistics.fmean(drawn) == pytest.approx(row.mean, rel=0.01)
    assert abs(statistics.median(drawn) - row.median) < 1


def test_the_backhaul_delays_and_never_reorders():
    clock, arrived = Clock(), []
    pipe = Pipe(clock, random.Random(1), rtt=0.2, bits_per_second=10e6)
    for number in range(50):
        pipe.send(bytes([number]), arrived.append)
    assert clock.next_time() == pytest.approx(0.1, rel=0.4)
    clock.run(until=1)
    assert arrived == [bytes([number]) for number in range(50)]


@pytest.fixture
def burn(monkeypatch):
    """Stands in for work that takes a known CPU time."""
    used = []
    clock = SimpleNamespace(thread_time=lambda: sum(used))
    monkeypatch.setattr("tvss_lab.evaluate.channel.processor.time", clock)
    return used.append


def test_steps_queue_on_one_core_at_the_scaled_price(burn):
    processor = Processor(Clock(), Tariff(10))
    processor.run(None, burn, 0.001)
    processor.run(None, burn, 0.002)
    assert processor.free_at == processor.spent == pytest.approx(0.03)


def test_counted_calls_give_algorithm_3_the_papers_time_however_long_they_take():
    key = SigningKey(bytes(32))
    token = key.signed(b"", bytes(40))

    def algorithm_3(pause):
        time.sleep(pause)
        return is_signed(key.public, b"", token) and key.sign(b"", token)

    quick, slow = CountedProcessor(Clock()), CountedProcessor(Clock())
    assert quick.run(None, algorithm_3, 0) == slow.run(None, algorithm_3, 0.01)
    assert quick.free_at == slow.free_at == pytest.approx(BOARD_SECONDS_PER_PC, rel=0.05)
    assert quick.on_cryptography == pytest.approx(0.001)


def test_a_capped_step_costs_no_more_than_its_earlier_median():
    tariff = Tariff(2)
    for seconds in (1, 2, 9):
        tariff.price(seconds, "sign")
    tariff.cap()
    assert [tariff.price(5, "sign"), tariff.price(1, "sign"), tariff.price(5, "other")] == [4, 2, 10]


def test_voice_goes_before_best_effort_and_a_station_never_collides_with_itself():
    medium, heard = new_medium(), []
    Station(medium, hear=heard.append)
    both, other = Station(medium), Station(medium)
    for _ in range(50):
        both.broadcast(b"voice", Category.VOICE)
        both.broadcast(b"video", Category.VIDEO)
    other.broadcast(b"best effort")
    medium.clock.run(until=0.005)
    assert b"best effort" not in heard
    assert heard.count(b"voice") > 2 * heard.count(b"video") > 0
    assert medium.collided == 0


def test_a_node_answers_only_after_its_cpu_time(burn):
    class Echo:
        def __init__(self):
            self.frames, self.times = [], []

        def receive(self, wsm, now):
            burn(0.005)
            self.frames.append(wsm)
            self.times.append(now)

        def frames_to_send(self, now):
            frames, self.frames = self.frames, []
            return frames

        def next_timer(self):
            return None

        def take_events(self):
            return []

    medium, echo, answered = new_medium(), Echo(), []
    radio = Station(medium)
    radio.hear = Node(medium.clock, echo, Processor(medium.clock, Tariff(10)), 1000, radio.broadcast).hear
    Station(medium, hear=lambda _: answered.append(medium.clock.now)).broadcast(b"x")
    medium.clock.run(until=1)
    assert echo.times == [pytest.approx(1000, abs=0.001)]
    assert answered == [pytest.approx(0.0505, abs=0.0005)]


def test_closing_tasks_runs_their_clean_up_and_nothing_more():
    clock, tasks, log = Clock(), Tasks(), []

    async def sleeper():
        try:
            await clock.sleep_until(1)
            log.append("woke")
        finally:
            log.append("closed")

    tasks.start(sleeper())
    tasks.close()
    clock.run(until=math.inf)
    assert log == ["closed"]
