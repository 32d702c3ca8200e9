"""The daemon's timers for programs, in virtual time."""

from math import inf
from types import SimpleNamespace

import pytest

from support.air import START, Air, T, north, seeded_pki
from tvss.component import Moment
from tvss.daemon.beats import BeatFeed, Beats
from tvss.daemon.channel import REST, SAMPLE, Rests
from tvss_lab.harness.issued import vehicles_with_pcs

EDGE = START - 100 + T


def streaming(station, now, interval=0.1):
    beats = Beats(station.anchor, station.outbox)
    station.components.append(beats)  # for the air to run, in the place of a daemon
    feed = BeatFeed(interval, beats.pseudonym(now))
    beats.feeds, beats.due = [feed], -inf
    return beats, feed


def told(air, feed, seconds):
    events = []
    air.run(seconds, lambda: events.extend(feed.waiting) or feed.waiting.clear())
    return events


@pytest.fixture
def vehicle():
    return vehicles_with_pcs(seeded_pki(), 1)[0]


@pytest.mark.parametrize("interval", [0.05, 0.1, 0.25])
def test_beats_keep_their_interval_and_a_change_is_told_between_the_old_and_the_new(vehicle, interval):
    _, feed = streaming(vehicle, EDGE - 1, interval)
    events = told(Air(vehicle, now=EDGE - 1), feed, 2)
    [change] = [at for at, event in enumerate(events) if event["event"] == "change"]
    for run, now in ((events[:change], START), (events[change + 1 :], EDGE)):
        assert {event["pseudonym"] for event in run} == {vehicle.pseudonym(now).id.hex()}
        assert len(run) >= 0.75 / interval
        assert all(b["time"] - a["time"] == pytest.approx(interval, abs=1e-4) for a, b in zip(run, run[1:]))


def test_beats_stop_when_the_pc_is_lost_within_a_window(vehicle):
    _, feed = streaming(vehicle, START)
    vehicle.set_position(north(500_000))
    assert told(Air(vehicle), feed, 1) == [{"event": "change", "pseudonym": None}]


def test_a_turn_that_comes_late_tells_no_beat_that_has_passed_or_cannot_be_answered(vehicle):
    beats, feed = streaming(vehicle, START)
    for feed.beat_at, now in ((START, START + 0.06), (EDGE - 0.04, EDGE - 0.01)):
        beats.poll(Moment(now, now))
    assert not feed.waiting


def test_an_rsu_has_beats_too():
    rsu = seeded_pki().rsu()
    assert len(told(Air(rsu, now=START + 0.05), streaming(rsu, START)[1], 1)) == 10


@pytest.mark.parametrize(
    ("rate", "needs_pc", "rests"),
    [(2000, False, True), (500, False, False), (20_000, False, False), (2000, True, False)],
)
def test_the_link_rests_only_on_a_busy_channel_and_not_while_a_pc_is_awaited(rate, needs_pc, rests):
    calls, up = [], 0.0
    link = SimpleNamespace(
        frames_heard=0, pause=lambda: calls.append("pause"), resume=lambda: calls.append("resume")
    )
    component = Rests(link, lambda _: needs_pc)
    for seconds in (0, 2 * SAMPLE, REST / 2, REST, REST):
        up += seconds
        link.frames_heard += round(rate * seconds)
        if up >= component.due:
            component.poll(Moment(START, up))
        component.after_turn(Moment(START, up))
    assert calls == (["pause", "resume"] * 2 + ["pause"]) * rests
