import time
from types import SimpleNamespace

import pytest

from support.air import seeded_pki
from support.faults import damage
from tvss.daemon import list_sync
from tvss.errors import Refused
from tvss.host.log import Log
from tvss.pki.tbl import TblDelta
from tvss.storage.rsu_store import RsuStore


class Rig:
    """A ListSync whose main loop is the caller."""

    def __init__(self, folder):
        self.pki = seeded_pki(now=time.time())
        self.rsu, self.store, self.log = self.pki.rsu(), RsuStore(str(folder), print), Log("test")
        self.entries, self.asked, self.ahead, self.meanwhile = [], [], 0, lambda: None
        loop = SimpleNamespace(post=lambda callback: callback())
        self.lists = list_sync.ListSync(self.rsu, self.store, loop, self.log, self._call)

    def revoke(self):
        self.entries.append(self.pki.tbl_entry(self.pki.enrol_vehicle(20), self.pki.window))
        self.lists.step(hold=False)

    def _call(self, path, held, wait):
        self.asked.append(held["tbl"])
        self.meanwhile()
        entries, now = b"".join(self.entries[held["tbl"] :]), int(time.time()) + self.ahead
        delta = TblDelta(held["tbl"], len(self.entries), now, False, entries)
        return {"tbl": delta.sign(self.pki.backend_key, self.pki.backend), "ca_keys": []}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(list_sync, "POLL_PAUSE", 0)
    return Rig(tmp_path)


def test_a_reload_keeps_the_entries_that_a_failing_disk_has_not_taken(rig, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda fd: open("/dev/null/full"))  # noqa: SIM115
        rig.revoke()
    assert "list storage" in rig.log.problems
    taken = []
    assert (rig.lists.reload(taken.append), taken) == (True, rig.entries)
    rig.lists.step(hold=False)
    assert (rig.asked, rig.store.tbl.sequence, rig.log.problems) == ([0, 1], 1, {})


def test_an_answer_in_flight_cannot_skip_what_a_reload_found_damaged(rig, tmp_path):
    rig.revoke()
    damage(*(tmp_path / "tbl").iterdir())
    rig.meanwhile = lambda: rig.lists.reload(rig.rsu.blacklist.add)
    with pytest.raises(Refused):
        rig.revoke()
    rig.meanwhile, taken = lambda: None, []
    rig.lists.step(hold=False)
    assert (rig.store.tbl.load(taken.append), b"".join(taken)) == (True, b"".join(rig.entries))


def test_a_backend_whose_clock_is_ahead_cannot_keep_the_lists_fresh_for_ever(rig):
    rig.ahead = 1_000_000
    rig.revoke()
    assert rig.store.load_synced_at() <= rig.rsu.lists.synced_at <= time.time()
