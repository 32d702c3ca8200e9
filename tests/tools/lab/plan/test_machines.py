"""Holds the shortcut to the real OBU and RSU."""

import random

import pytest
from pytest import approx  # noqa: PT013

from support.air import START, Air, T, seeded_pki
from support.network import Network, online_obu, online_rsu
from support.tracks import as_csv
from tvss_lab.plan.vehicle import LIST_SECONDS, PC_SECONDS

# Two that are in range together, and two with a short reach.
POLES = [3000, 3040, 21_000, (48_000, 1), (70_000, 2)]


def days(seed):
    """Streets and motorways, with short stops and long ones, and a wait beside a pole as a window ends."""
    draw = random.Random(seed)
    vehicles = {"waits": [(700, 2000), (800, 3010), (1000, 3010), (4500, -30_000)]}
    for n in range(4):
        now, place, way = draw.uniform(0, 900), draw.uniform(0, 70_000), []
        for _ in range(3):
            to = draw.uniform(-10_000, 90_000)
            way += [(now, place), (now := now + abs(to - place) / draw.uniform(8, 38), place := to)]
            now += draw.choice([400, 1500, 30_000])
        vehicles[f"van{n}"] = way
    return as_csv(**vehicles)


@pytest.mark.parametrize(
    ("seed", "flags"),
    [(1, ["--online"]), (2, ["--online", "--look-ahead", 0]), (3, ["--look-ahead", 5, "--window", 300])],
)
def test_the_shortcut_gives_what_the_real_machines_do(plan, seed, flags):
    quick, real = (plan(days(seed), POLES, *flags, *more) for more in ([], ["--real"]))
    assert (quick["source"], real["source"]) == ("calculated", "emulated")
    assert 0.1 < real.get("without_online", real)["covered_share"] < 0.9
    for ours, theirs in (
        (quick, real),
        (quick.get("without_online", quick), real.get("without_online", real)),
    ):
        assert ours["covered_share"] == approx(theirs["covered_share"], abs=0.0005)
        assert ours["first_pc"] == approx(theirs["first_pc"], abs=1)
        assert ours["list_age"] == approx(theirs["list_age"], rel=0.02, abs=0.001)
        assert gaps(ours) == approx(gaps(theirs), abs=1)
        assert sales(ours) == sales(theirs)


@pytest.mark.parametrize(
    ("seconds", "share"), [(PC_SECONDS, "covered_share"), (LIST_SECONDS, "no_list_share")]
)
def test_the_shortest_contact_that_the_shortcut_counts_serves_most_real_vehicles(plan, seconds, share):
    """Each starts at the edge of the pole's range, and leaves it just after that time."""
    speed = 30
    tracks = as_csv(**{f"van{n}": [(0, 50 - speed * seconds * 1.05), (100, 100 * speed)] for n in range(20)})
    quick, real = (plan(tracks, [0], *more) for more in ([], ["--real"]))
    assert {**real, **real["list_age"]}[share] == approx({**quick, **quick["list_age"]}[share], abs=0.3)


@pytest.mark.parametrize("look_ahead", [0, 2])
def test_the_rule_for_calling_an_online_rsu_is_the_real_vehicles(plan, look_ahead):
    seconds, pki = 3.5 * T, seeded_pki()
    planned = plan(
        as_csv(van=[(100, 0), (100 + seconds, 20_000)]), [90_000], "--online", "--look-ahead", look_ahead
    )
    rsu, van = online_rsu(pki, beacon_interval=1.0), online_obu(pki, look_ahead=look_ahead)
    air = Air(rsu, van, network := Network([rsu]))
    air.blocks, air.on_event = lambda *_: True, lambda by, event: network.on_event(by, event, air.now)
    mute = 0
    while air.now < START + seconds:
        began, has_pc = air.now, bool(van.pseudonym(air.now))
        air.run(START + seconds - began, lambda has_pc=has_pc: bool(van.pseudonym(air.now)) != has_pc)
        mute += (air.now - began) * (not has_pc)
    assert (planned["online_rsu"]["passes"], planned["online_rsu"]["pcs"]) == (len(network.dials), rsu.issued)
    assert 0 <= 1 - mute / seconds - planned["covered_share"] < 0.003


def gaps(results):
    ordered = sorted(results["gaps"], key=lambda gap: (gap["vehicle"], gap["begins"]))
    return [gap[key] for gap in ordered for key in ("begins", "seconds")]


def sales(results):
    first, second, *others = (pole["pcs"] for pole in results["rsus"])
    return first + second, others, results.get("online_rsu", {}).get("pcs")
