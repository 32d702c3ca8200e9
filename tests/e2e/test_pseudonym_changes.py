"""Over a hundred changes of pseudonym on each path, nothing that a program sends links the old to the new."""

from itertools import groupby

import pytest

from support.changes import BSM_ID, GATEWAY, SEND, STREAM, crossings, drive
from support.gateways import read_bsm

CHANGES = 100
BEAT = 0.1
PATHS = {"send": SEND, "stream": STREAM, "gateway": GATEWAY}


@pytest.fixture(scope="module")
def vehicles(tmp_path_factory):
    return drive(tmp_path_factory.mktemp("changes"), 10, CHANGES)


def changes(vehicles, path):
    """What was heard under the old pseudonym and under the new, for each change."""
    found = []
    for vehicle in vehicles:
        runs = [list(run) for _, run in groupby(vehicle.heard[path], lambda heard: heard.pseudonym)]
        found += zip(runs, runs[1:])
    assert len(found) >= CHANGES
    return found


def bsm_tag(payload):
    return read_bsm(payload)[2]


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_no_payload_crosses_a_change(vehicles, path):
    assert changes(vehicles, path)
    assert crossings(vehicles, path, bsm_tag if path == GATEWAY else bytes) == []


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_no_send_phase_crosses_a_change(vehicles, path):
    def near(a, b):
        return abs((a.at - b.at + BEAT / 2) % BEAT - BEAT / 2) < 0.003

    def typical(run):
        return max(run, key=lambda one: sum(near(one, other) for other in run))

    kept = [near(typical(old), typical(new)) for old, new in changes(vehicles, path)]
    assert sum(kept) < len(kept) / 4  # chance keeps 6%, and exceeds this once in 10^8 runs


def test_a_bsms_id_and_count_hold_under_one_pseudonym_and_cross_no_change(vehicles):
    def identity(run):
        fields = [read_bsm(heard.payload) for heard in run]
        [found] = {(id, (count - int(tag.split()[1])) % 128) for count, id, tag in fields}
        return found

    pairs = [(identity(old), identity(new)) for old, new in changes(vehicles, GATEWAY)]
    assert all(len({old_id, new_id, BSM_ID}) == 3 for (old_id, _), (new_id, _) in pairs)
    assert sum(old == new for (_, old), (_, new) in pairs) < len(pairs) / 8  # chance keeps one in 128


def test_a_program_on_the_beat_loses_no_message(vehicles):
    assert sum(len(vehicle.on_beat) for vehicle in vehicles) > CHANGES
    for vehicle in vehicles:
        assert vehicle.on_beat <= {heard.payload for heard in vehicle.heard[STREAM]}
