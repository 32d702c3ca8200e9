import random

import pytest

from support.air import START, Air, T, flip, seeded_pki
from support.faults import damage
from support.spending import Spender
from tvss.backhaul import tbl
from tvss.backhaul.lists import ListSync
from tvss.component import Moment
from tvss.daemon import rsu_lists
from tvss.daemon.rsu_lists import LARGE_TBL, StoredLists
from tvss.errors import Reason, Refused, TvssError
from tvss.host.https import ServerError
from tvss.host.log import Log
from tvss.pki import chain
from tvss.revocation import blacklist
from tvss.revocation.tbl import MAX_SEQUENCE, TBL_ENTRY, TblDelta
from tvss.rsu.machine import Rsu
from tvss.storage.rsu_store import RsuStore
from tvss.storage.tbl_store import ROLL_AFTER
from tvss.wire.backhaul import RENEW
from tvss.wire.frames import Kind


class Rig:
    """An RSU's list services, whose main loop is the caller, and a backend that gives one entry at a time."""

    def __init__(self, folder):
        self.pki, self.folder, self.now = seeded_pki(), folder, START
        self.identity = self.pki.enrol_rsu()
        self.entries, self.asked, self.ahead, self.meanwhile = [], [], 0, lambda: None
        self.extra, self.jump = {}, 0
        self.boot()

    def boot(self):
        self.rsu, self.log = Rsu(self.pki.anchor, *self.identity), Log("test")
        self.store = RsuStore(str(self.folder), print)
        held = self.rsu.standing, self.rsu.lists
        self.stored = StoredLists(*held, self.store, self.log, lambda: None, lambda: self.now)
        self.lists = ListSync(
            *held, self.store, lambda act: act(), self.log, self._call, lambda: Moment(self.now, self.now)
        )
        self.stored.load_tbl = self.lists.tbl.reload

    def restart(self):
        self.stored.finish()
        self.lists.finish()
        self.boot()

    def step(self):
        self.lists.step(hold=False)

    def enlist(self):
        wallet = self.pki.enrol_vehicle(2, self.pki.anchor.window(self.now))
        self.entries.append(self.pki.tbl_entry(wallet, min(wallet.tokens)))
        return wallet

    def revoke(self):
        wallet = self.enlist()
        self.step()
        return wallet

    def verdict(self, wallet, window=None):
        self.now += 1
        spender = Spender(self.rsu, self.now)
        return spender.spend(spender.claim(wallet, window or self.pki.anchor.window(self.now)))

    def _call(self, path, held, wait=0):
        if path == RENEW:
            raise TvssError("no renewal")
        self.asked.append(after := held["tbl"])
        self.meanwhile()
        entries, more = self.entries[after : after + 1], after + 1 < len(self.entries)
        through = self.jump or after + len(entries)
        delta = TblDelta(after, through, int(self.now) + self.ahead, more, b"".join(entries))
        return {"tbl": delta.sign(self.pki.backend_key, self.pki.backend), "ca_keys": [], **self.extra}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def test_a_reload_keeps_the_entries_that_a_failing_disk_has_not_taken(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda fd: open("/dev/null/full"))  # noqa: SIM115
        rig.revoke()
    assert "list storage" in rig.log.problems
    taken = []
    assert (rig.lists.tbl.reload(taken.append), taken) == (True, rig.entries)
    rig.step()
    assert (rig.asked, rig.store.tbl.sequence, rig.log.problems) == ([0, 1], 1, {})


def test_an_answer_in_flight_cannot_skip_what_a_reload_found_damaged(rig, tmp_path):
    rig.revoke()
    damage(*(tmp_path / "tbl").iterdir())
    rig.meanwhile = lambda: rig.lists.tbl.reload(rig.rsu.blacklist.add)
    with pytest.raises(Refused):
        rig.revoke()
    rig.meanwhile, taken = lambda: None, []
    rig.step()
    rig.step()
    assert (rig.store.tbl.load(taken.append), b"".join(taken)) == (True, b"".join(rig.entries))


def test_a_backend_whose_clock_is_ahead_cannot_keep_the_lists_fresh_for_ever(rig):
    rig.ahead = 1_000_000
    rig.revoke()
    assert rig.store.load_synced_at() == rig.rsu.lists.synced_at == START


def test_a_sequence_number_that_no_backend_would_answer_is_refused(rig):
    rig.jump = MAX_SEQUENCE + 1
    with pytest.raises(Refused, match="malformed"):
        rig.revoke()


def test_a_backend_cannot_fill_the_memory_and_its_successor_still_gets_in(rig, monkeypatch):
    monkeypatch.setattr(blacklist, "MAX_PAIRS", 1)
    rig.revoke()
    with pytest.raises(Refused, match="too_long"):
        rig.revoke()
    rig.pki.revoke_backend()
    for _ in range(3):
        rig.step()
    assert len(rig.rsu.blacklist) == 2


def test_the_last_backends_tbl_is_in_force_until_the_new_ones_is_whole_even_across_a_restart(rig):
    rig.jump = 1 << 62
    framed = rig.revoke()
    rig.jump, rig.entries, _ = 0, [], rig.pki.revoke_backend()
    first, second = rig.enlist(), rig.enlist()
    rig.step()
    rig.step()
    rig.restart()
    assert rig.verdict(framed) == rig.verdict(first) == ["token_blacklisted"]
    rig.step()
    for _ in range(2):
        assert (rig.verdict(framed), rig.verdict(second)) == (["pc"], ["token_blacklisted"])
        rig.restart()
    assert rig.asked == [0, 1 << 62, 0, 1]


def test_a_tbl_that_0_1_0_stored_is_fetched_again_whatever_its_number(rig):
    rig.store.tbl.append(2**64 - 1, TBL_ENTRY.pack(rig.pki.window, rig.pki.window, bytes(32)))
    rig.boot()
    assert rig.verdict(rig.revoke()) == ["token_blacklisted"]
    assert (rig.asked, len(rig.rsu.blacklist)) == ([0], 1)


def test_an_rsu_that_still_calls_a_revoked_backend_learns_from_a_neighbour_and_refuses_it(rig):
    stolen = rig.pki.backend_key, rig.pki.backend
    rig.extra = {"pcrl": rig.pki.pcrl(5)}
    rig.step()
    notice = rig.pki.revoke_backend()
    rig.pki.backend_key, rig.pki.backend = stolen
    neighbour = rig.pki.rsu()
    neighbour.handlers[Kind.REVOKED_BACKENDS](notice, Moment(START, START))
    Air(neighbour, rig.rsu).run(0.01)
    for _ in range(2):
        assert rig.rsu.lists.announcement(rig.pki.window)[1] == rig.rsu.status(START)["pcrl"]["entries"] == 0
        with pytest.raises(Refused, match="backend_revoked"):
            rig.step()
        rig.restart()


def test_a_revoked_backend_cannot_put_its_tbl_in_the_place_of_its_successors(rig):
    stolen = rig.pki.backend_key, rig.pki.backend
    rig.extra = {"notice": rig.pki.revoke_backend()}
    crook = rig.revoke()
    (rig.pki.backend_key, rig.pki.backend), rig.entries, rig.extra = stolen, [], {}
    with pytest.raises(Refused, match="backend_revoked"):
        rig.step()
    assert rig.verdict(crook) == ["token_blacklisted"]


def test_a_new_list_takes_the_place_of_the_last_in_memory_and_on_disk(rig):
    for entries in (5, 3):
        rig.extra = {"pcrl": rig.pki.pcrl(entries)}
        rig.step()
    assert rig.rsu.status(START)["pcrl"]["entries"] == 3
    rig.restart()
    assert rig.rsu.status(START)["pcrl"]["entries"] == 3


def test_no_more_is_fetched_while_a_failing_disk_is_owed_too_much(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(tbl, "MAX_UNSAVED", TBL_ENTRY.size)
    rig.step()
    (tmp_path / "tbl").touch()  # a file where the folder belongs
    rig.revoke()
    rig.revoke()
    with pytest.raises(TvssError, match="tbl"):
        rig.revoke()
    assert len(rig.rsu.blacklist) == 2


def test_a_damaged_tbl_counts_as_never_synced_at_every_start_until_it_is_fetched_again(rig, tmp_path):
    rig.revoke()
    damage(next((tmp_path / "tbl").iterdir()))
    for _ in range(2):
        rig.restart()
        assert rig.rsu.lists.synced_at == 0


def test_a_clock_that_is_ahead_of_the_backends_rolls_no_stored_pair_past_the_present(rig):
    crook = rig.revoke()
    rig.now += 2 * ROLL_AFTER * T
    list(rig.stored.roll())
    rig.now = START
    rig.restart()
    assert rig.verdict(crook) == ["token_blacklisted"]


@pytest.mark.parametrize("forged", ["parts", "notice"])
def test_a_forged_part_or_notice_from_the_backend_is_refused(rig, forged):
    lists = rig.pki.lists(5)
    lies = {"parts": [flip(lists.parts[0])], "notice": flip(seeded_pki().revoke_backend())}
    rig.extra = {"pcrl": lists.whole, forged: lies[forged]}
    with pytest.raises(Refused, match="list_forged"):
        rig.step()
    assert (rig.rsu.lists.newest, rig.rsu.lists.notice) == (None, b"")


def turn_away(rig, error):
    def refuse():
        raise error

    rig.meanwhile = refuse
    with pytest.raises(TvssError):
        rig.step()
    rig.meanwhile = lambda: None


def beacons(rig):
    air = Air(rig.rsu, now=rig.now)
    air.run(0.3)
    rig.now += 1
    return bool(air.frames(Kind.BEACON))


def test_an_rsu_that_is_told_it_is_revoked_is_silent_even_after_a_restart_until_a_backend_takes_it(rig):
    turn_away(rig, ServerError("a portal's page", 403))
    assert beacons(rig)
    turn_away(rig, ServerError("refused", 403, "this RSU has been revoked"))
    assert not beacons(rig)
    rig.restart()
    assert (beacons(rig), rig.rsu.standing.silenced_by) == (False, Reason.RSU_REVOKED)
    rig.step()
    rig.restart()
    assert beacons(rig)


def test_a_revoked_rsu_that_is_enrolled_again_beacons_before_it_reaches_a_backend(rig):
    turn_away(rig, ServerError("refused", 403, "this RSU has been revoked"))
    rig.identity = rig.pki.enrol_rsu()
    rig.restart()
    assert beacons(rig)


@pytest.fixture
def large(rig, monkeypatch):
    """It has run for 30 windows since its pairs were stored, and has no time to catch up at a start."""
    window, source = rig.pki.window, random.Random(1)
    crook = rig.pki.enrol_vehicle(60)
    filler = b"".join(TBL_ENTRY.pack(window, window + 99, source.randbytes(32)) for _ in range(LARGE_TBL))
    rig.entries.append(rig.pki.tbl_entry(crook, window) + filler)
    rig.step()
    rig.now += 30 * T
    rig.stored.before_turn(rig.now)
    while rig.rsu.blacklist.has_work:
        rig.rsu.blacklist.work()
    for _ in range(10):
        rig.stored.tend()
        rig.stored.finish()
    monkeypatch.setattr(rsu_lists, "CATCH_UP_BEFORE_SERVING", 0)
    return crook


def test_after_a_restart_stored_indexes_refuse_every_revoked_token_while_the_pairs_catch_up(rig, large):
    late, window = rig.revoke(), rig.pki.anchor.window(rig.now)
    rig.restart()
    honest = rig.pki.enrol_vehicle(1, window)
    assert rig.verdict(late) == rig.verdict(large) == ["token_blacklisted"]
    assert rig.verdict(honest) == ["pc"]
    assert rig.verdict(rig.revoke()) == rig.verdict(large, window + 8) == ["token_blacklisted"]
    assert rig.rsu.blacklist.index_of(window) is None
    while rig.rsu.blacklist.has_work:
        rig.rsu.blacklist.work()
    assert rig.rsu.blacklist.lists(window + 9, large.tokens[window + 9].unfold()[0].id)


@pytest.mark.parametrize("why", ["off too long", "damaged", "another backend's"])
def test_with_no_index_that_fits_it_issues_nothing_and_says_so_until_the_pairs_catch_up(rig, large, why):
    if why == "damaged":
        for path in (rig.folder / "tbl-index").iterdir():
            damage(path)
    elif why == "off too long":
        rig.now += 10 * T
    else:
        (rig.folder / "tbl-signer").unlink()
    rig.restart()
    rig.stored.tend()
    window = rig.pki.anchor.window(rig.now)
    assert list(rig.log.problems) == ["TBL"]
    assert rig.verdict(large) == ["not_issuing"]
    while not rig.rsu.lists.can_issue(rig.now):
        rig.rsu.blacklist.work()
    rig.stored.tend()
    assert rig.log.problems == {}
    assert (rig.verdict(large), rig.verdict(rig.pki.enrol_vehicle(1, window))) == (
        ["token_blacklisted"],
        ["pc"],
    )


def test_it_logs_how_far_it_has_got_with_indexing_a_large_tbl(rig, large, monkeypatch):
    rig.restart()
    monkeypatch.setattr(rig.log, "info", (told := []).append)
    assert rig.rsu.lists.tbl_status(rig.now)["indexing"]["done"] == 0
    while rig.rsu.blacklist.has_work:
        rig.stored.tend()
        for _ in range(8):
            rig.rsu.blacklist.work()
    for _ in range(2):
        rig.stored.tend()
        rig.stored.finish()
    done = [int(line.split()[-4]) for line in told]
    assert told[-1] == f"TBL: 1,001 revoked vehicles are indexed for {done[-1]} of {done[-1]} windows"
    assert (done[0], done) == (0, sorted(set(done)))
    assert 2 < len(done) <= 5


def test_after_a_long_outage_a_large_tbl_is_fetched_at_the_present_and_not_walked(rig, large, monkeypatch):
    monkeypatch.setattr(tbl, "FAR_BEHIND_ENTRIES", LARGE_TBL)
    rig.now += 20 * T
    rig.restart()
    window = rig.pki.anchor.window(rig.now)
    rig.entries[0] = b"".join(
        TBL_ENTRY.pack(window, last, chain.advance(pair, window - first))
        for first, last, pair in TBL_ENTRY.iter_unpack(rig.entries[0])
    )
    rig.step()
    rig.step()
    assert (rig.verdict(large), rig.verdict(rig.pki.enrol_vehicle(1, window))) == (
        ["token_blacklisted"],
        ["pc"],
    )
    assert (rig.asked, len(rig.rsu.blacklist)) == ([0, 0, 1], LARGE_TBL + 1)
