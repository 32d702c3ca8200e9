import os

import pytest

from support.faults import after_each_crash, contents, snapshot
from tvss.errors import TvssError
from tvss.storage import files
from tvss.storage.files import DamagedFileError, load_document, load_or_set_aside, save_document
from tvss.storage.records import file_header, pack_record, read_records


def load(path):
    return load_document(str(path), "note", lambda document: document["text"])


def save(path, text):
    save_document(str(path), "note", {"text": text})


def test_a_crash_at_any_step_leaves_the_old_document_or_the_new_and_no_litter(tmp_path):
    state = tmp_path / "state"
    save(state / "note", "old")
    seen = []
    for _ in after_each_crash(state, lambda: save(state / "note", "new")):
        os.close(files.lock_state(str(state), ""))
        seen.append(load(state / "note"))
        assert list(contents(state)) == ["note"]
    assert seen == ["old", "old", "old", "new"]


def test_a_file_is_on_the_disk_before_it_takes_its_name_and_the_name_after(tmp_path, monkeypatch):
    steps, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: steps.append(os.path.isdir(f"/proc/self/fd/{fd}")))
    monkeypatch.setattr(os, "replace", lambda *names: steps.append(replace(*names) or "rename"))
    save(tmp_path / "note", "text")
    assert steps == [False, "rename", True]


def test_every_flipped_bit_and_every_cut_is_noticed(tmp_path):
    path = tmp_path / "note"
    save(path, "text")
    data = path.read_bytes()
    for at in range(len(data)):
        for bad in (data[:at], data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]):
            path.write_bytes(bad)
            with pytest.raises(DamagedFileError, match=str(path)):
                load(path)


def test_saving_what_is_there_already_writes_nothing(tmp_path):
    save(tmp_path / "note", "text")
    before = snapshot(tmp_path)
    save(tmp_path / "note", "text")
    assert snapshot(tmp_path) == before


def test_a_half_written_file_under_our_own_process_number_is_no_obstacle(tmp_path):
    (tmp_path / f"note.{os.getpid()}.tmp").write_text("from before the power cut")
    save(tmp_path / "note", "text")
    assert list(contents(tmp_path)) == ["note"]


def test_a_damaged_file_is_set_aside_and_one_from_a_later_release_is_left_alone(tmp_path):
    path, said = tmp_path / "note", []
    save_document(str(path), "note", {"version": 2})
    with pytest.raises(TvssError, match=r"version 2.*upgrade"):
        load_or_set_aside(str(path), "note", dict, said.append)
    assert load_or_set_aside(str(path), "other", dict, said.append) is None
    assert (list(contents(tmp_path)), len(said)) == (["note.damaged"], 1)


def test_stray_names_are_not_numbered_files(tmp_path):
    for name in ("0000000002", "0000000001", "7", "0000000001.damaged", "٠" * 10):  # noqa: RUF001
        (tmp_path / name).touch()
    assert files.numbered_files(str(tmp_path)) == [1, 2]


def test_a_folder_has_one_user_at_a_time(tmp_path):
    with files.directory_lock(str(tmp_path), 0), pytest.raises(TvssError, match="a daemon is using.*: wait"):  # noqa: RUF043
        files.lock_state(str(tmp_path), "wait")
    os.close(files.lock_state(str(tmp_path), "wait"))


def records_in(data):
    return [record for record, _ in read_records("path", "log", data)]


def test_a_damaged_record_costs_that_record_alone():
    head, middle = file_header("log") + pack_record(b"one"), pack_record(b"two")
    for at in range(len(middle)):
        for bad in (middle[:at], middle[:at] + bytes([middle[at] ^ 0x80]) + middle[at + 1 :]):
            assert records_in(head + bad + pack_record(b"three") + bytes(64)) == [b"one", b"three"]


def test_only_a_files_first_record_can_give_its_version():
    later = pack_record(b"TVSSlog\x02")
    with pytest.raises(TvssError, match="version 2"):
        records_in(later)
    torn = pack_record(b"a stranger's note " + later + b"and the rest")[:-3]
    assert records_in(file_header("log") + pack_record(b"one") + torn)[0] == b"one"
