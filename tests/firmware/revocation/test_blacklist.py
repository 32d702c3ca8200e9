import random

import pytest

from tvss.errors import Refused
from tvss.pki import chain
from tvss.revocation.blacklist import TBL_SLICE, Blacklist
from tvss.revocation.tbl import TBL_ENTRY
from tvss.revocation.tbl_index import Sketch

NOW = 1000


def pairs(count, seed=0):
    source = random.Random(seed)
    return [source.randbytes(32) for _ in range(count)]


def entries(chains, window=NOW, last=NOW + 100):
    return b"".join(TBL_ENTRY.pack(window, last, pair) for pair in chains)


def id_after(pair, windows):
    return chain.token_id(chain.advance(pair, windows))


def finish(blacklist):
    slices = 0
    while blacklist.has_work:
        blacklist.work()
        slices += 1
    return slices


def started(look_ahead=2):
    blacklist = Blacklist(look_ahead)
    blacklist.move_to(NOW)
    return blacklist


def test_a_fresh_revocation_covers_every_look_ahead_window_at_once():
    blacklist, [pair] = started(), pairs(1)
    blacklist.add(entries([pair]))
    assert not blacklist.has_work
    assert all(blacklist.lists(NOW + n, id_after(pair, n)) for n in range(4))


def test_it_lists_the_revoked_and_nobody_else():
    blacklist, revoked = started(), pairs(3000)
    blacklist.add(entries(revoked))
    finish(blacklist)
    assert all(blacklist.lists(NOW + 2, id_after(pair, 2)) for pair in revoked)
    assert not any(blacklist.lists(NOW + 2, id_after(pair, 2)) for pair in pairs(3000, seed=1))
    assert not any(blacklist.lists(NOW + 1, id_after(pair, 2)) for pair in revoked)


def test_a_fingerprint_that_straddles_two_others_is_no_match():
    blacklist = started()
    blacklist.add(entries([prefix + bytes(27) for prefix in (b"abcde", b"fghij")]))
    assert blacklist.lists(NOW, b"fghij" + bytes(11))
    assert not blacklist.lists(NOW, b"cdefg" + bytes(11))


def test_a_rollover_is_ready_before_it_happens_and_is_redone_in_slices():
    blacklist, revoked = started(), pairs(10 * TBL_SLICE)
    blacklist.add(entries(revoked))
    finish(blacklist)
    blacklist.move_to(NOW + 1)
    assert blacklist.complete_through() == NOW + 3
    assert finish(blacklist) == 10
    assert all(blacklist.lists(NOW + 4, id_after(pair, 4)) for pair in revoked)
    assert not blacklist.lists(NOW, id_after(revoked[0], 0))


def test_old_entries_catch_up_and_the_nearest_window_is_finished_first():
    blacklist, revoked = started(), pairs(2 * TBL_SLICE)
    blacklist.add(entries(revoked, window=NOW - 20))
    while blacklist.complete_through() < NOW:
        blacklist.work()
    assert all(blacklist.lists(NOW, id_after(pair, 20)) for pair in revoked)
    assert blacklist.complete_through() == NOW


def test_a_fresh_revocation_does_not_wait_behind_a_backlog():
    blacklist, [fresh] = started(), pairs(1, seed=5)
    blacklist.add(entries(pairs(1000), window=NOW - 50))
    blacklist.add(entries([fresh]))
    assert blacklist.lists(NOW, id_after(fresh, 0))


def test_an_entry_leaves_after_its_last_window():
    blacklist, [pair] = started(look_ahead=0), pairs(1)
    blacklist.add(entries([pair], last=NOW + 3))
    for window in range(NOW, NOW + 6):
        blacklist.move_to(window)
        finish(blacklist)
        assert blacklist.lists(window, id_after(pair, window - NOW)) == (window <= NOW + 3)
        assert len(blacklist) == (window <= NOW + 3)


def test_an_entry_that_is_long_over_costs_one_slice():
    blacklist = started()
    blacklist.add(entries(pairs(1), window=0, last=NOW - 1))
    assert (finish(blacklist), len(blacklist)) == (1, 0)


def test_the_quick_look_up_misses_nothing_that_is_still_to_be_indexed():
    blacklist, revoked = started(), pairs(2 * TBL_SLICE)
    blacklist.add(entries(revoked))
    assert blacklist.look_up(NOW + 1)(NOW + 1, id_after(revoked[0], 1))
    finish(blacklist)
    assert blacklist.look_up(NOW + 2)(NOW + 2, id_after(revoked[0], 2))


class Disk:
    def save(self, buckets):
        self.prints, self.reads = b"".join(buckets), 0
        self.sketch = Sketch(buckets, self.read)
        return self.sketch

    def read(self, offset, size):
        self.reads += 1
        return self.prints[offset : offset + size]


def stored(revoked):
    blacklist, disk = started(), Disk()
    blacklist.add(entries(revoked))
    finish(blacklist)
    blacklist.index_of(NOW).storing()(disk.save)
    return blacklist, disk


def test_the_quick_look_up_sees_a_stored_index():
    [pair], blacklist = pairs(1), Blacklist(2)
    blacklist.restore({NOW: stored([pair])[1].sketch}, b"")
    blacklist.move_to(NOW)
    assert blacklist.look_up(NOW)(NOW, id_after(pair, 0))


def test_a_stored_index_is_read_only_for_what_its_sketch_cannot_clear():
    blacklist, disk = stored(revoked := pairs(3000))
    assert not any(blacklist.lists(NOW, id_after(pair, 0)) for pair in pairs(3000, seed=1))
    assert disk.reads == 0
    assert all(blacklist.lists(NOW, id_after(pair, 0)) for pair in revoked)
    assert not blacklist.lists(NOW, revoked[0][:2] + b"abc" + revoked[0][5:16])
    assert (disk.reads, len(blacklist)) == (3001, 3000)


def test_an_index_loses_nothing_while_it_is_being_stored_or_when_that_fails():
    revoked = pairs(400)
    blacklist, disk = stored(revoked[:100])
    index = blacklist.index_of(NOW)

    def lists_the_first(count):
        return all(blacklist.lists(NOW, id_after(pair, 0)) for pair in revoked[:count])

    blacklist.add(entries(revoked[100:200]))
    index.storing()  # and the disk refuses it
    blacklist.add(entries(revoked[200:300]))
    store = index.storing()
    blacklist.add(entries(revoked[300:]))
    assert lists_the_first(400)
    store(disk.save)
    assert lists_the_first(400)
    assert (index.stored, len(index)) == (300, 400)


def test_a_stored_index_that_has_been_damaged_passes_no_revoked_token():
    blacklist, disk = stored(revoked := pairs(10))
    disk.prints = bytes(len(disk.prints))
    with pytest.raises(Refused, match="not_issuing"):
        blacklist.lists(NOW, id_after(revoked[0], 0))
    assert "damaged" in blacklist.fault
    assert not blacklist.lists(NOW, bytes(16))


def test_entries_that_come_and_end_at_odd_times_are_all_kept_until_they_end():
    blacklist, source, ends = started(look_ahead=0), random.Random(2), {}
    for seed in range(12):
        some = {pair: NOW + source.randrange(6) for pair in pairs(source.choice((1, 50, 127, 300)), seed)}
        blacklist.add(b"".join(entries([pair], last=last) for pair, last in some.items()))
        ends |= some
    for step in range(7):
        blacklist.move_to(NOW + step)
        finish(blacklist)
        listed = {pair for pair in ends if blacklist.lists(NOW + step, id_after(pair, step))}
        assert listed == {pair for pair, last in ends.items() if last >= NOW + step}
        assert len(blacklist) == len(listed)


@pytest.mark.parametrize("delay", [0, 3, 100])
def test_a_helper_that_is_quick_slow_or_late_changes_nothing_but_the_work(delay):
    blacklist, revoked, out, turns = started(), pairs(20 * TBL_SLICE + 5), [], 0
    blacklist.add(entries(revoked[:1000], last=NOW + 1) + entries(revoked[1000:]))
    while blacklist.has_work or out:
        if len(out) < 3 and (loan := blacklist.lend(4, [loan for _, loan, _ in out])):
            out.append((turns + delay, loan, chain.step_all(loan.pairs)))
        if out and out[0][0] <= turns:
            blacklist.take_back(*out.pop(0)[1:])
        blacklist.work()
        turns += 1
    assert delay or turns < 35
    for step, live in enumerate((revoked, revoked, revoked[1000:], revoked[1000:])):
        assert [pair for pair in revoked if blacklist.lists(NOW + step, id_after(pair, step))] == live
        assert len(blacklist.index_of(NOW + step)) == len(live)
