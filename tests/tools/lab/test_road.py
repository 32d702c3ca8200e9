import json
import sys
from pathlib import Path

import pytest

from tvss.errors import TvssError
from tvss.transmit.priority import Category
from tvss.wire.airtime import on_time
from tvss_lab.__main__ import main
from tvss_lab.evaluate import stored
from tvss_lab.evaluate.figures import one
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.road import build, model, suite, traffic
from tvss_lab.road.air import RSU, VEHICLE, Air, Transmission
from tvss_lab.road.eu_limits import breaches

needs_ns3 = pytest.mark.skipif(bool(build.missing()), reason=str(build.missing()))

FULL_FRAME = bytes(1400)
SIDE_BY_SIDE = [(0, 0), (5, 0), (0, 5)]


def on_air(places, scenario):
    """Runs it on a channel of its own, and gives what it returns."""
    return next(fork_map(lambda seed: scenario(Air(places, seed)), [1]))


def road(capsys, arguments):
    assert main(["road", "--json", *arguments.split()]) == 0
    return json.loads(capsys.readouterr().out)


def heard_by_the_rsu(air, senders):
    """Each sender has a full frame ready every 10 ms, 0.5 ms after the one before it."""
    heard = dict.fromkeys(senders, 0)
    air.listeners[RSU] = lambda wsm, sender: heard.update({sender: heard[sender] + 1})
    for turn in range(100):
        for place, sender in enumerate(senders):
            air.clock.at(0.01 * turn + 0.0005 * place, air.send, sender, FULL_FRAME)
    air.run(1.1)
    return heard


@needs_ns3
def test_a_frame_holds_the_channel_for_802_11ps_time_at_6_mbit():
    def scenario(air):
        air.send(RSU, FULL_FRAME)
        held = air.backlog(RSU)
        air.run(0.01)
        return held, air.backlog(RSU), air.capture()[0].seconds, air.busy_seconds(VEHICLE)

    held, left, seconds, sensed = on_air(SIDE_BY_SIDE, scenario)
    assert (held, left) == (1, 0)
    assert seconds == pytest.approx(on_time(len(FULL_FRAME), 6), abs=5e-6)
    assert sensed == pytest.approx(seconds, rel=0.01)


@needs_ns3
def test_voice_takes_the_channel_from_best_effort():
    def scenario(air):
        for _ in range(20):
            air.send(VEHICLE, FULL_FRAME, Category.BEST_EFFORT)
            air.send(RSU, FULL_FRAME, Category.VOICE)
        air.run(0.2)
        return [sent.radio for sent in air.capture()]

    assert on_air(SIDE_BY_SIDE, scenario) == [RSU] * 20 + [VEHICLE] * 20


@needs_ns3
@pytest.mark.parametrize(("category", "drops"), [(Category.BEST_EFFORT, True), (Category.VIDEO, False)])
def test_codel_drops_only_best_effort_frames_from_a_standing_queue(category, drops):
    def scenario(air):
        for _ in range(90):
            air.send(RSU, FULL_FRAME, category)
        air.run(1)
        return air.dropped(RSU), len(air.capture())

    dropped, sent = on_air(SIDE_BY_SIDE, scenario)
    assert (dropped > 0, dropped + sent) == (drops, 90)


@needs_ns3
def test_senders_that_cannot_hear_each_other_collide_between_them():
    reach = 0.8 * model.RANGE
    together = on_air([(0, 0), (reach, 0), (reach, 5)], lambda air: heard_by_the_rsu(air, (1, 2)))
    hidden = on_air([(0, 0), (reach, 0), (-reach, 0)], lambda air: heard_by_the_rsu(air, (1, 2)))
    assert sum(hidden.values()) < sum(together.values()) / 2


@needs_ns3
def test_a_near_sender_is_heard_through_a_far_one():
    heard = on_air([(0, 0), (10, 0), (-1.5 * model.RANGE, 0)], lambda air: heard_by_the_rsu(air, (1, 2)))
    assert heard[1] > 95


@needs_ns3
def test_a_run_gives_its_shares_and_repeats_exactly(capsys):
    found = road(capsys, "--neighbours 20 --passes 3 --entries 1024 --jobs 1")
    assert found == road(capsys, "--neighbours 20 --passes 3 --entries 1024 --jobs 2")
    assert found["pc_share"] == found["list_share"] == 1
    assert 0.7 < found["message_delivery"] < 1
    assert 0.7 < found["message_delivery_without_rsu"] < 1
    assert found["listener_share"] > 0.9
    assert found["eu_breaches"] > 0  # with congestion control off


@needs_ns3
def test_every_vehicle_of_a_group_is_a_real_one_and_counts_in_the_shares(capsys):
    found = road(capsys, "--neighbours 5 --passes 2 --entries 1024 --together 3")
    assert (found["passes"], len(found["each_pass"])) == (2, 6)
    assert found["pc_share"] == found["look_ahead_share"] == found["list_share"] == 1
    assert all(each["arrived"]["request"] >= 2 for each in found["each_pass"])
    assert len({each["pc"] for each in found["each_pass"]}) == 6


@needs_ns3
def test_arriving_vehicles_share_an_rsu_whose_lists_cost_the_neighbours_only_while_they_are_sent(capsys):
    found = road(capsys, "--neighbours 12 --passes 4 --arrivals 2")
    assert found["pc_share"] == found["list_share"] == 1
    assert found["frames_sent"]["beacon"] > 20
    assert all(0 < each["first_beacon"] < each["pc"] < each["contact"] for each in found["each_pass"])
    assert found["message_delivery_in_transfer"] < found["message_delivery"] < 1


@pytest.mark.parametrize(("passes", "rate"), [(100, 0.5), (100, 2), (7, 0.05), (3, 20)])
def test_vehicles_arrive_at_the_rate_asked_for(passes, rate):
    scenes = traffic.draw(passes, rate, seed=1)
    assert sum(len(scene.groups) for scene in scenes) == passes
    assert sum(scene.ends - scene.begins for scene in scenes) == pytest.approx(passes / rate)
    assert all(scene.begins <= group.begins <= scene.ends for scene in scenes for group in scene.groups)


@needs_ns3
def test_under_congestion_control_no_station_in_a_capture_breaks_the_eus_limits(capsys):
    found = road(capsys, "--neighbours 30 --passes 3 --congestion etsi")
    assert found["pc_share"] == 1
    assert found["frames_sent"]["part_piece"] > 15  # the RSU had more to send than it was allowed
    assert found["eu_breaches"] == 0


@needs_ns3
def test_an_overload_takes_no_airtime_and_times_every_sender(capsys):
    found = road(capsys, "--neighbours 10 --passes 1 --entries 0 --overload")
    assert found["channel_load"] == 0
    assert found["median_seconds_to_every_sender"] == pytest.approx(model.MESSAGE_PERIOD, abs=0.04)


def test_each_target_is_judged_on_its_own_case():
    cases = stored.companions(Path(__file__).with_name("samples"))["road"]["cases"]
    busy = one(cases, **suite.BUSY.settings)
    busy["look_ahead_share"] = 1
    cases += [{**busy, **case.settings} for case in (*suite.GROUPS[1:], suite.STREAM, suite.DENSE_STREAM)]
    one(cases, **suite.GROUPS[3].settings)["look_ahead_share"] = 0.96
    one(cases, **suite.PACKED.settings)["message_delivery"] -= 0.02
    assert [row["name"] for row in suite.judge(cases) if not row["met"]] == [
        "Groups among 150: get the look-ahead",
        "200 neighbours: fall in their delivery",
        "EU, 150 neighbours: the nearest part",
    ]


@pytest.mark.parametrize(
    ("frames", "load", "broken"),
    [
        ([(0, 0.004), (0.03, 0.004)], 0.6, []),
        ([(0, 0.0041)], 0, ["too long"]),
        ([(0, 0.001), (0.0255, 0.001)], 0, ["too soon"]),
        ([(0, 0.001), (0.3, 0.001)], 0.7, ["too soon"]),
        ([(0, 0.001), (0.5, 0.001)], 0.7, []),
        ([(0.1 * n, 0.0039) for n in range(8)], 0, ["duty cycle"]),
        ([(0.15 * n, 0.0039) for n in range(20)], 0, []),
    ],
)
def test_the_check_finds_each_breach_of_the_eus_limits(frames, load, broken):
    capture = [Transmission(start, seconds, radio, b"") for start, seconds in frames for radio in (0, 1)]
    assert [limit for _, limit in breaches(capture, lambda radio, time: load)] == 2 * broken


def test_without_ns_3_the_command_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "HEADER", tmp_path / "absent.h")
    with pytest.raises(TvssError, match="make road"):
        build.library()


@pytest.mark.parametrize(
    "arguments",
    [
        *("--passes 0", "--neighbours -1", "--neighbours 501", "--entries 1e3"),
        *("--together 0", "--arrivals 0", "--arrivals nan", "--arrivals 0,5"),
    ],
)
def test_a_bad_number_is_refused_by_name(capsys, arguments):
    with pytest.raises(SystemExit):
        main(["road", *arguments.split()])
    assert f"{arguments.split()[0]}: " in capsys.readouterr().err


def test_a_run_that_dies_is_an_error():
    with pytest.raises(TvssError, match="status 3"):
        list(fork_map(sys.exit, [3]))
