import errno
import os
import threading

import pytest

from support.faults import after_each_crash
from tvss.errors import TvssError
from tvss.storage import files
from tvss.storage.spool import SEGMENT_SIZE, Spool


def spool_in(folder, limit=1 << 20):
    return Spool(str(folder), limit)


def drain(spool):
    records = []
    while batch := spool.next_upload(7):
        records += batch.records
        spool.acknowledge(batch)
    return records


def test_records_come_out_once_and_in_order_while_another_thread_appends(tmp_path):
    spool, records = spool_in(tmp_path), [b"%d" % n * 200 for n in range(1500)]
    writer = threading.Thread(target=lambda: [spool.append([record]) for record in records])
    writer.start()
    uploaded = []
    while writer.is_alive():
        uploaded += drain(spool)
    assert uploaded + drain(spool) == records
    spool.close_segment()
    assert (drain(spool), spool.waiting_bytes, os.listdir(spool.folder)) == ([], 0, [])


def test_a_batch_comes_again_until_it_is_acknowledged_even_after_a_restart(tmp_path):
    spool = spool_in(tmp_path)
    spool.append([b"one", b"two"])
    assert spool.next_upload(7) == spool.next_upload(7) == spool_in(tmp_path).next_upload(7)


def test_a_crash_at_any_step_loses_no_record_whose_append_had_returned(tmp_path):
    state, told = tmp_path / "state", tmp_path / "state" / "told"
    spool_in(state).append([b"earlier"])
    told.touch()

    def work():
        spool = spool_in(state)
        for record in (b"a" * SEGMENT_SIZE, b"b" * 99, b"c" * 99):
            spool.append([record])
            with told.open("ab") as file:
                file.write(record[:1])
            spool.sync()

    for _ in after_each_crash(state, work):
        spool = spool_in(state)
        spool.append([b"later"])
        assert b"".join(record[:1] for record in drain(spool)) == b"e" + told.read_bytes() + b"l"


def test_a_write_that_fails_half_way_spoils_no_other_record(tmp_path, monkeypatch):
    def run_out(fd, data):
        os.write(fd, data[:5])
        raise OSError(errno.ENOSPC, "No space left on device")

    spool = spool_in(tmp_path)
    spool.append([b"one"])
    with monkeypatch.context() as patch:
        patch.setattr(files, "write_all", run_out)
        for _ in range(3):
            with pytest.raises(TvssError, match="No space"):
                spool.append([b"two"])
    spool.append([b"two"])
    assert len(os.listdir(spool.folder)) == 2
    assert drain(spool_in(tmp_path)) == [b"one", b"two"]


def test_sync_waits_for_one_that_another_thread_has_begun(tmp_path, monkeypatch):
    spool, begun, finish, order = spool_in(tmp_path), threading.Event(), threading.Event(), []
    spool.append([b"one"])

    def slow_sync(path):
        begun.set()
        finish.wait(0.2)
        order.append("on the disk")

    monkeypatch.setattr(files, "sync_path", slow_sync)
    other = threading.Thread(target=spool.sync)
    other.start()
    assert begun.wait(60)
    spool.sync()
    order.append("returned")
    finish.set()
    other.join()
    assert order[-1] == "returned"


def test_sync_touches_only_what_has_changed(tmp_path, monkeypatch):
    spool, synced = spool_in(tmp_path), []
    spool.append([b"one"])
    monkeypatch.setattr(files, "sync_path", lambda path: synced.append(os.path.basename(path)))
    spool.sync()
    spool.sync()
    spool.append([b"two"])
    spool.sync()
    assert synced == ["0000000001", "spool", "0000000001"]


def test_it_is_full_at_its_limit_and_has_room_after_an_upload(tmp_path):
    spool = spool_in(tmp_path, 2 * SEGMENT_SIZE)
    for full in (False, True):
        spool.append([bytes(SEGMENT_SIZE)])
        assert spool.full is full
    drain(spool)
    assert not spool.full
