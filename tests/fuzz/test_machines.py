"""Each of the `machines` target's checks can fail: its seeds catch a box with that guard removed."""

import pytest

from fuzz import machines
from tvss.backhaul.tbl import TblSync
from tvss.navigation.time_sources import ProvenTime
from tvss.obu.reports import Reports
from tvss.obu.spend_history import SpendHistory
from tvss.revocation.held import Revocations

REMOVED = {
    "outlived the cure": (TblSync, "_start_over", lambda self, signer: setattr(self, "_signer", signer)),
    "chained three batches": (SpendHistory, "_would_chain", lambda *_: False),
    "signed under two PCs": (Reports, "restore", lambda self, queue, signed: self.queue.extend(queue)),
    "the clock alone erased": (ProvenTime, "at", lambda self, now: now.unix),
    "list is still held": (Revocations, "check_backend", lambda *_: None),
}


@pytest.mark.parametrize("complaint", REMOVED)
def test_the_seeds_catch_a_guard_that_is_missing(monkeypatch, complaint):
    monkeypatch.setattr(*REMOVED[complaint])
    with pytest.raises(AssertionError, match=complaint):
        list(map(machines.play, machines.TARGETS["machines"][1][11:]))
