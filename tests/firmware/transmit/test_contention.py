import random
from math import inf

import pytest

from tvss.transmit.backoff import LEAST_WINDOW, ROUND_TRIP, Backoff, Jitter
from tvss.transmit.contention import MAX_SPREAD, MEMORY, Contention, Demand
from tvss.transmit.priority import InCrowd
from tvss.wire.frames import SPREAD_STEP

BEAT = 0.025


def hints(served, queued=0, forged=0):
    """The spread at each beacon, when so many requests were served before it."""
    demand, found = Demand(), []
    demand.estimate(0, 0.0)
    for beacon, count in enumerate(served, 1):
        for pcs in [1] * count + [0] * forged:
            demand.note(pcs)
        found.append(demand.estimate(queued, beacon * BEAT) * SPREAD_STEP)
    return found


def after(spreads, answered_at=inf):
    contention = Contention(answered_at)
    for beacon, spread in enumerate(spreads):
        contention.follow(round(spread / SPREAD_STEP) + 1, beacon * BEAT)
    return contention


def test_the_traffic_of_a_full_motorway_is_not_told_to_wait():
    assert max(hints([1, 2] * 200)) <= SPREAD_STEP  # 60 requests a second


def test_the_spread_grows_with_the_size_of_a_burst_and_ends_soon_after_it():
    found = [hints([size // 2, size // 2] + [0] * 8) for size in (4, 8, 16, 32)]
    peaks = [max(each) for each in found]
    assert peaks == sorted(set(peaks))
    assert peaks[:2] == [0, SPREAD_STEP]
    assert peaks[3] > 0.2
    assert all(each[-1] == 0 for each in found)


def test_requests_that_keep_coming_mean_a_crowd_whose_spread_shrinks_as_it_is_served():
    found = hints([8] * 4 + [16] * 29)
    assert 0.4 < max(found[:8]) < MAX_SPREAD
    assert found[8:] == sorted(found[8:], reverse=True)
    assert found[-1] < 0.03


def test_a_crowd_that_outlasts_a_full_road_is_spread_out_again():
    assert hints([16] * 70)[-1] >= MAX_SPREAD


def test_a_second_crowd_is_not_taken_for_the_rest_of_the_first():
    assert hints([16] * 31 + [0] * 80 + [16] * 4)[-1] > 0.4


def test_a_queue_counts_only_as_far_as_its_requests_are_authentic():
    assert hints([2], queued=100)[0] > 0.1
    assert hints([0], queued=500, forged=12) == [0]


def test_other_work_waits_for_as_long_as_the_crowd_was_large_and_then_less_and_less():
    crowd = [MAX_SPREAD * (1 - beacon / 35) for beacon in range(36)]
    platoon, full, later = (after(each) for each in ([0.1, 0.1, 0.05, 0], crowd, crowd + [0] * 200))
    assert platoon.errand_wait < 0.01
    assert (full.errand_wait, full.crowding) == (MEMORY, 1)
    assert later.errand_wait < 0.05


def test_nothing_stands_back_for_a_hint_while_the_rsu_answers_nobody():
    idle = after([0] + [0.6] * 12, answered_at=-1.0)
    assert (idle.spread, idle.errand_wait) == (0.6, 0)


def test_one_beacon_after_a_long_silence_is_no_long_crowd():
    contention = after([0])
    contention.follow(50, 1.4)
    contention.follow(0, 1.4 + BEAT)
    assert contention.errand_wait == 0


def test_lists_give_way_smoothly_and_are_never_stopped():
    shares = [after([spread]).bulk_share for spread in (0, 0.02, 0.06, 0.2, MAX_SPREAD)]
    assert shares == sorted(shares, reverse=True)
    assert shares[0] == 1 > 0.02 > shares[-1] > 0.01
    assert after([0.4] * 30 + [0.02]).bulk_share < shares[1] / 3  # a crowd's stragglers


@pytest.mark.parametrize("seed", range(5))
def test_the_window_grows_while_nothing_is_heard_and_a_beacon_sets_it_again(seed):
    backoff, now, waits = Backoff(Contention(), Jitter(random.Random(seed).randbytes)), 0.0, []
    backoff.begin(now)
    assert backoff.due == now
    for _ in range(8):
        assert not isinstance(backoff.send(b"", now), InCrowd)
        waits.append(backoff.due - now)
        now = backoff.due
    assert waits[0] <= ROUND_TRIP + LEAST_WINDOW < 0.1 < max(waits) <= ROUND_TRIP + MAX_SPREAD
    backoff.send(b"", now)
    backoff.on_beacon(now)
    assert now + ROUND_TRIP <= backoff.due <= now + ROUND_TRIP + LEAST_WINDOW


def test_a_vehicle_that_is_waiting_its_turn_asks_at_once_when_the_crowd_has_gone():
    contention = after([MAX_SPREAD])
    backoff = Backoff(contention, Jitter(lambda size: b"\xff" * size))
    backoff.begin(0.0)
    assert backoff.due == pytest.approx(MAX_SPREAD)
    contention.follow(0, 0.1)
    backoff.on_beacon(0.1)
    assert backoff.due == 0.1
