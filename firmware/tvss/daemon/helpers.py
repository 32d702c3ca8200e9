"""An RSU's helper processes. Each costs about 6 MiB, so they exist only while there is a crowd."""

from __future__ import annotations

import os
import time
from functools import partial
from math import inf

from tvss.daemon.base import Service
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.host.workers import ForkedWorker
from tvss.rsu.helpers import Helper, examine_batch
from tvss.rsu.machine import Rsu
from tvss.storage.files import explain

# Seconds. A fork keeps the keys and the TBL of its moment, so even a lasting crowd gets new helpers.
LIFETIME = 60.0


class Helpers(Service):
    """Forks helpers when the RSU is busy, at most once in a lifetime, and ends them after it."""

    def __init__(self, rsu: Rsu, count: int, loop: Loop, log: Log) -> None:
        self._rsu = rsu
        self._count = count
        self._loop = loop
        self._log = log
        self._workers: dict[Helper, ForkedWorker] = {}
        self._forked_at = -inf

    def before_turn(self) -> None:
        if self._rsu.busy and not self._workers and time.monotonic() - self._forked_at > LIFETIME:
            self._forked_at = time.monotonic()
            try:
                for _ in range(self._count):
                    self._fork()
            except OSError as error:
                self._log.warning(f"no helper process ({explain(error)}); a crowd is served more slowly")

    def tend(self) -> None:
        if time.monotonic() - self._forked_at > LIFETIME:
            self.finish()

    def finish(self) -> None:
        for helper in list(self._workers):
            self._end(helper)

    def _fork(self) -> None:
        def lost() -> None:
            self._log.warning("a helper process has ended; a crowd is served more slowly for a minute")
            self._end(helper)

        helper = Helper(lambda batch: worker.submit(batch))
        work = partial(examine_batch, self._rsu.key, os.urandom)
        worker = self._workers[helper] = ForkedWorker(work, self._loop, helper.deliver, lost)
        self._rsu.helpers.append(helper)

    def _end(self, helper: Helper) -> None:
        self._workers.pop(helper).close()
        self._rsu.lose_helper(helper)
