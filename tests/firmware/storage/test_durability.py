"""What a store says that it has written is on the disk itself."""

import pytest

from support.air import seeded_pki
from support.durability import Flushes
from tvss.storage.files import save_document
from tvss.storage.spool import Spool
from tvss.storage.tbl_store import TblStore


@pytest.fixture
def flushes(monkeypatch):
    return Flushes(monkeypatch)


def test_a_document_and_its_new_folder_outlast_a_power_cut(flushes, tmp_path):
    path = tmp_path / "state" / "identity"
    for version in (b"first", b"second"):
        save_document(str(path), "identity", {"key": version})
        assert flushes.at_risk(path, tmp_path) == []


def test_each_append_to_the_tbl_outlasts_a_power_cut(flushes, tmp_path):
    pki, store = seeded_pki(), TblStore(str(tmp_path))
    for sequence in (1, 2):  # the first makes a page, and the second extends it
        store.append(sequence, pki.tbl_entry(pki.enrol_vehicle(1), pki.window))
        [page] = (tmp_path / "tbl").iterdir()
        assert flushes.at_risk(page, tmp_path) == []


def test_the_spool_outlasts_a_power_cut_once_it_is_synced(flushes, tmp_path):
    spool = Spool(str(tmp_path), 1 << 20)
    spool.append([b"a redemption"])
    [segment] = (tmp_path / "spool").iterdir()
    assert flushes.at_risk(segment, tmp_path) != []
    spool.sync()
    assert flushes.at_risk(segment, tmp_path) == []
