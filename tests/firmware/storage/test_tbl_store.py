import os

import pytest

from support.faults import after_each_crash, damage, snapshot
from tvss.pki import chain
from tvss.revocation.tbl import TBL_ENTRY
from tvss.storage.tbl_store import ROLL_AFTER, TblStore

LATER = 100 + ROLL_AFTER


def entry(number, last=1000, at=100):
    return TBL_ENTRY.pack(at, last, chain.advance(bytes([number]) * 32, at - 100))


def load(folder):
    store, taken = TblStore(str(folder)), []
    return store, store.load(taken.append), b"".join(taken)


def fill(folder, *pages):
    """One page for each list of entries. Sequence numbers rise by ten for each entry."""
    for page in pages:
        store = load(folder)[0]
        for entries in page:
            store.append(store.sequence + 10, entries)
    return sorted((folder / "tbl").iterdir())


def roll(folder):
    list(load(folder)[0].roll_forward(LATER))


def test_entries_and_their_sequence_number_survive_a_restart_that_writes_nothing(tmp_path):
    fill(tmp_path, [entry(1), entry(2)], [entry(3)])
    before = snapshot(tmp_path)
    store, whole, entries = load(tmp_path)
    assert (store.sequence, whole, entries) == (30, True, entry(1) + entry(2) + entry(3))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("page", "index", "sound"), [(0, 30, 0), (0, -1, 1), (1, 30, 2), (2, -1, 4), (0, None, 0), (1, None, 2)]
)
def test_whatever_follows_a_loss_is_asked_for_again(tmp_path, page, index, sound):
    pages = fill(tmp_path, [entry(0), entry(1)], [entry(2)], [entry(3), entry(4)])
    if index is None:
        pages[page].unlink()
    else:
        damage(pages[page], index)
    store, whole, entries = load(tmp_path)
    assert (store.sequence, whole, entries) == (10 * sound, False, b"".join(map(entry, range(sound))))
    store.append(99, entry(9))
    assert load(tmp_path)[1:] == (True, entries + entry(9))


def test_rolling_steps_each_chain_drops_the_expired_and_then_rests(tmp_path):
    fill(
        tmp_path, [entry(1, last=101)], [entry(2, last=101)], [entry(3), entry(4, last=101)], [entry(5, 101)]
    )
    roll(tmp_path)
    store, whole, entries = load(tmp_path)
    assert (store.sequence, whole, entries) == (50, True, entry(3, at=LATER))
    assert len(os.listdir(store.folder)) == 2
    before = snapshot(tmp_path)
    roll(tmp_path)
    assert snapshot(tmp_path) == before


def test_rolling_does_not_hide_damage(tmp_path):
    (page,) = fill(tmp_path, [entry(1), entry(2), entry(3)])
    store = load(tmp_path)[0]
    damage(page, -80)
    list(store.roll_forward(LATER))
    assert load(tmp_path)[1:] == (False, entry(1))


def test_a_crash_at_any_step_of_rolling_loses_no_live_entry(tmp_path):
    state = tmp_path / "state"
    fill(state, [entry(1, last=101)], [entry(2, last=101)], [entry(3)], [entry(4, last=101)])
    for _ in after_each_crash(state, lambda: roll(state)):
        store, whole, entries = load(state)
        assert (store.sequence, whole) == (40, True)
        assert entry(3) in entries or entry(3, at=LATER) in entries


def test_a_crash_at_any_step_of_appending_leaves_a_sound_start(tmp_path):
    state = tmp_path / "state"
    fill(state, [entry(0)])
    for _ in after_each_crash(state, lambda: fill(state, [entry(1), entry(2)])):
        store, _, entries = load(state)
        assert entries == b"".join(map(entry, range(max(1, store.sequence // 10))))
