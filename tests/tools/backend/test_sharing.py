"""What many RSUs share: a commit, a signed delta, a cell's list, and a round of their polls."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.servers import DENVER, MIAMI, Rsu, Vehicle, entries_of, eventually, sqlite_only
from tvss.revocation.tbl import TblDelta
from tvss_backend import merging, need, polls, retention, store
from tvss_backend.merging import Merger
from tvss_backend.roster import Roster
from tvss_backend.service import pointers, redemptions
from tvss_server.errors import Denied, Unavailable


def batch_of(*slots):
    batch = store.Batch()
    batch.clear = [(slot, b"", b"", b"") for slot in slots]
    return batch


def merge(*batches):
    async def together():
        merger = Merger(None)
        return await asyncio.gather(*map(merger.commit, batches), return_exceptions=True)

    return asyncio.run(together())


def test_uploads_that_wait_together_share_a_commit_and_each_hears_only_of_its_own(monkeypatch):
    monkeypatch.setattr(merging, "RECORDS_AT_ONCE", 3)
    commits = []
    monkeypatch.setattr(store, "commit", lambda _, batch: commits.append(batch.slots()) or {b"b", b"d"})
    assert merge(batch_of(b"a", b"b"), batch_of(b"c"), batch_of(b"d")) == [[b"b"], [], [b"d"]]
    assert commits == [{b"a", b"b", b"c"}, {b"d"}]


def test_a_commit_that_fails_acknowledges_none_of_its_uploads_and_the_queue_has_a_limit(monkeypatch):
    def fail(*_):
        raise Unavailable("down")

    monkeypatch.setattr(store, "commit", fail)
    monkeypatch.setattr(merging, "MAX_WAITING", 1)
    assert list(map(type, merge(*(batch_of(b"a") for _ in range(3))))) == [Unavailable, Unavailable, Denied]


def catch_clone(world, rsu):
    van = Vehicle(world)
    rsu.upload(*(halves := (van.spend(rsu), van.spend(rsu, as_clone=True))))
    world.settle()
    return entries_of(*halves)


def test_a_revocation_is_signed_once_and_remakes_only_the_lists_that_it_reaches(world, monkeypatch):
    near, far = [Rsu(world) for _ in range(3)], [Rsu(world, DENVER), Rsu(world, MIAMI)]
    first = catch_clone(world, near[0])
    for rsu in near + far:
        rsu.poll()
    second = catch_clone(world, near[0])
    signed, made, sign, content = [], [], TblDelta.sign, need.content
    monkeypatch.setattr(TblDelta, "sign", lambda *three: signed.append(three[0]) or sign(*three))
    monkeypatch.setattr(need, "content", lambda *both: made.append(both[1]) or content(*both))
    assert len({rsu.poll()["tbl"] for rsu in near + far}) == len(signed) == 1
    assert [rsu.listed() for rsu in near + far] == [first | second] * 3 + [set()] * 2
    assert made == [need.cell_of(near[0].certificate.position)]


@sqlite_only
def test_changes_that_come_before_a_round_is_paid_for_go_out_together(world, monkeypatch):
    rsu, vans, held = Rsu(world), [Vehicle(world) for _ in range(3)], world.backend.api.polls
    monkeypatch.setattr(polls, "ANSWERS_PER_SECOND", 1e-6)

    def revoke(van):
        world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
        world.settle()
        held.wake()

    with ThreadPoolExecutor() as pool:
        try:
            first = pool.submit(rsu.poll, 300)
            eventually(lambda: held._waiting)
            revoke(vans[0])
            first.result(60)
            revoke(vans[1])
            second = pool.submit(rsu.poll, 300)
            eventually(lambda: held._waiting)
            revoke(vans[2])
            assert (len(rsu.tbl), second.done()) == (1, False)
        finally:
            held._loop.call_soon_threadsafe(held.stop)
        second.result(60)
    assert len(rsu.tbl) == 3


@pytest.mark.parametrize("database_option", ["postgresql"], indirect=True)
def test_uploads_retries_lists_and_the_purge_go_on_while_a_decision_holds_the_lock(world, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_AT_ONCE", 2)
    rsu, other, van = Rsu(world, records="sealed"), Rsu(world, records="sealed"), Vehicle(world)
    retries = [[one.seal(van.spend(one, ahead)) for ahead in range(3)] for one in (rsu, other)]
    report, core = van.report(rsu, van.sign(rsu, van.spend(rsu))), world.backend.core
    with core.database.write():
        rsu.upload(*retries[0]), other.upload(*retries[1]), rsu.upload_report(report), rsu.poll()
        assert len(world.backend.rows(redemptions)) == 6
        world.now += 8 * 86_400
        while retention.purge(core):
            pass
    assert world.backend.rows(redemptions) == world.backend.rows(pointers) == []


@sqlite_only
def test_after_a_restart_an_rsus_sealed_upload_needs_no_commit_of_its_own(world, monkeypatch):
    rsu, van = Rsu(world, records="sealed"), Vehicle(world)
    rsu.upload(van.spend(rsu))
    world.backend.start()
    monkeypatch.setattr(Roster, "note", lambda *_: pytest.fail("it is noted already"))
    assert rsu.upload(van.spend(rsu, 1)) == {}
