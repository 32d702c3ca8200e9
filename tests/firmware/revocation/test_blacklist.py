import random

from tvss.pki import chain
from tvss.revocation.blacklist import TBL_SLICE, Blacklist
from tvss.revocation.tbl import TBL_ENTRY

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


def test_the_quick_look_up_sees_a_stored_index():
    before, [pair] = started(), pairs(1)
    before.add(entries([pair]))
    blacklist = Blacklist(2)
    blacklist.restore({NOW: before.index_of(NOW)}, b"")
    blacklist.move_to(NOW)
    assert blacklist.look_up(NOW)(NOW, id_after(pair, 0))
