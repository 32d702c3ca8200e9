"""A release's own state machines, in this process, dressed so that the lab's scenes can run them."""

import importlib
import random
import sys
from types import SimpleNamespace

from tvss import events
from tvss.transmit.priority import InCrowd


def _ours():
    return {name: module for name, module in sys.modules.items() if name.split(".")[0] == "tvss"}


def pki_of(release_tree, now, seed):
    """That release's throw-away PKI. With the same seed it has the same CA as today's."""
    today = _ours()
    for name in today:
        del sys.modules[name]
    sys.path.insert(0, str(release_tree / "firmware"))
    try:
        is_first = (release_tree / "firmware/tvss/bench_pki.py").exists()
        module = importlib.import_module("tvss.bench_pki" if is_first else "tvss.testpki.pki")
        assert module.__file__.startswith(str(release_tree))
        pki = module.BenchPki if is_first else module.ThrowawayPki
        return pki(now, random_bytes=random.Random(seed).randbytes)
    finally:
        sys.path.pop(0)
        for name in _ours():
            del sys.modules[name]
        sys.modules.update(today)


class OldBox:
    def __init__(self, machine):
        self._machine = machine
        self.receive, self.next_timer = machine.receive, machine.next_timer
        self.transmitter = getattr(machine, "transmitter", SimpleNamespace())
        self.issuing = SimpleNamespace(helpers=[])

    def frames_to_send(self, now):
        frames = self._machine.frames_to_send(now)
        return [InCrowd(wsm) if type(wsm).__name__ == "InCrowd" else wsm for wsm in frames]

    def take_events(self):
        named = [(type(event).__name__, event) for event in self._machine.take_events()]
        return [getattr(events, name)(*event) for name, event in named if name in _WATCHED]


_WATCHED = ("PseudonymsIssued", "ListMerged")
