import json
import random
import statistics

import pytest

from tvss_lab.__main__ import main
from tvss_lab.tracking import adversaries
from tvss_lab.tracking.roads import ROADS
from tvss_lab.tracking.sightings import Change, Grants, Sighting, TopUp

ROAD = ROADS["motorway"]


def stranger(rng):
    issuer = (ROAD.spacing * rng.randint(-5, 5), 0)
    lag, clock = rng.random() / 10, rng.gauss(0, 0.1)
    return Sighting(
        issuer, -rng.randrange(3), rng.random() / 10, lag, clock, -2700 * rng.random(), (rng.random(), 0)
    )


def scenes(rng, kept=(), top_up=lambda new: None):
    """Vehicles whose two PCs have nothing in common but the fields that are `kept`."""

    def change():
        old = stranger(rng)
        new = stranger(rng)._replace(**{field: getattr(old, field) for field in kept})
        return Change((0, 0), old, new, top_up(new))

    return [[change() for _ in range(8)] for _ in range(60)]


def success(guesses):
    return statistics.fmean(guess.right for guess in guesses)


@pytest.mark.parametrize("clues", [adversaries.LISTENER, adversaries.BACKEND])
def test_with_nothing_to_go_on_an_adversary_does_no_better_than_chance(clues):
    rng = random.Random(1)
    assert success(adversaries.link(scenes(rng), clues, ROAD, rng)) == pytest.approx(1 / 8, abs=0.04)


@pytest.mark.parametrize(
    ("clues", "kept"),
    [
        *((adversaries.LISTENER, kept) for kept in ("beat", "date_lag", "probed_clock", "issuer issued")),
        (adversaries.BACKEND, "chain"),
        (adversaries.BACKEND, "bought_at"),
    ],
)
def test_an_adversary_finds_whatever_outlasts_a_pc(clues, kept):
    rng = random.Random(1)
    assert success(adversaries.link(scenes(rng, kept.split()), clues, ROAD, rng)) > 0.7


def test_the_ca_names_a_pc_only_if_it_was_bought_with_the_top_up():
    rng = random.Random(1)
    with_it = scenes(rng, top_up=lambda new: TopUp(new.issuer, new.issued))
    apart = scenes(rng, top_up=lambda new: TopUp(stranger(rng).issuer, -1))
    assert success(adversaries.name(with_it, ROAD, rng)) > 0.7
    assert success(adversaries.name(apart, ROAD, rng)) == pytest.approx(1 / 8, abs=0.04)


def test_top_ups_are_chained_only_if_their_sizes_follow_the_gap():
    rng = random.Random(1)
    gaps = [rng.randint(96, 140) for _ in range(300)]
    exact = [Grants((gap,) if gap <= 100 else (100, gap - 100), gap) for gap in gaps]
    fixed = [Grants((100,), gap) for gap in gaps]
    assert success(adversaries.date(exact, rng)) > 0.7
    assert success(adversaries.date(fixed, rng)) == pytest.approx(1 / 15, abs=0.04)


def test_real_vehicles_show_no_clock_and_rsus_chain_no_more_than_two_batches(capsys):
    assert main(["tracking", "--road", "motorway", "--vehicles", "8", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["roads"]
    assert found["backend_withholding"]["batches_chained"] == 2
    assert found["backend"]["coverage"] > 0.95
    assert found["listener_if_hidden"]["both"]["value"] < 0.25
