"""The fuzz targets under seeded Hypothesis. `make fuzz` runs them for longer, guided by coverage."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzz import machines
from fuzz.targets import TARGETS
from support.air import records_in
from tvss import events
from tvss.obu.spend_history import SpendHistory

edits = st.lists(
    st.tuples(st.integers(0, 4095), st.integers(0, 8), st.binary(max_size=8), st.booleans()), max_size=3
)


def edited(data, changes):
    """Most changes keep the length, or a fixed layout would refuse them at its first check."""
    for at, removed, inserted, resize in changes:
        at %= len(data) + 1
        data = data[:at] + inserted + data[at + (removed if resize else len(inserted)) :]
    return data


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_accepts_its_seeds_and_refuses_junk(name):
    target, seeds = TARGETS[name]
    assert [seed for seed in seeds if not target(seed)] == []
    assert not target(b"\0junk")


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_and_random_input_is_refused_or_handled(name):
    target, seeds = TARGETS[name]

    @settings(max_examples=100 if name in ("machines", "stored") else 300)
    @given(st.builds(edited, st.sampled_from(seeds), edits) | st.binary(max_size=64))
    def check(data):
        target(data)

    check()


@settings(max_examples=60)
@given(st.lists(st.sampled_from(TARGETS["machines"][1][:11]), min_size=2, max_size=5))
def test_the_machines_survive_their_scripts_in_any_order(scripts):
    machines.play(b"".join(scripts))


def test_the_scripts_reach_behind_every_seal_and_signature():
    scenes = [machines.play(seed) for seed in TARGETS["machines"][1]]
    assert {type(event) for scene in scenes for event in scene.events} >= {
        kind for kind in vars(events).values() if getattr(kind, "__module__", "") == events.__name__
    }
    recorded = {record[0] for scene in scenes for record in records_in(scene.events)}
    assert recorded == {1, 2}
    assert any(len({redemption.rsu.number for redemption in scene.redemptions}) > 1 for scene in scenes)


def test_the_scripts_catch_a_vehicle_that_would_convict_itself(monkeypatch):
    monkeypatch.setattr(SpendHistory, "allows", lambda *_: True)
    with pytest.raises(AssertionError, match="convicted itself"):
        list(map(machines.play, TARGETS["machines"][1]))
