"""An RSU's helper processes. Each costs about 6 MiB, so they exist only while there is a crowd."""

from __future__ import annotations

import os
from functools import partial
from math import inf

from tvss.component import Component, Moment
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.host.workers import ForkedWorker
from tvss.pki.crypto import SigningKey
from tvss.rsu.helpers import Helper, examine_job
from tvss.rsu.issuing import Issuing
from tvss.storage.files import explain

# Seconds. A fork keeps the keys and the TBL of its moment, so even a lasting crowd gets new helpers.
LIFETIME = 60.0


class Helpers(Component):
    """Forks helpers when the RSU is busy, at most once in a lifetime, and ends them after it."""

    def __init__(self, issuing: Issuing, key: SigningKey, count: int, loop: Loop, log: Log) -> None:
        self._issuing = issuing
        self._key = key
        self._count = count
        self._loop = loop
        self._log = log
        self._workers: dict[Helper, ForkedWorker] = {}
        self._forked_at = -inf

    @property
    def due(self) -> float:
        return self._forked_at + LIFETIME if self._workers or self._issuing.load.busy else inf

    def poll(self, now: Moment) -> list[bytes]:
        self.finish()
        if self._issuing.load.busy:
            self._forked_at = now.up
            try:
                for _ in range(self._count):
                    self._fork()
            except OSError as error:
                self._log.warning(f"no helper process ({explain(error)}); a crowd is served more slowly")
        return []

    def finish(self) -> None:
        for helper in list(self._workers):
            self._end(helper)

    def _fork(self) -> None:
        def lost() -> None:
            self._log.warning("a helper process has ended; a crowd is served more slowly for a minute")
            self._end(helper)

        helper = Helper(lambda job: worker.submit(job))
        work = partial(examine_job, self._key, os.urandom)
        worker = self._workers[helper] = ForkedWorker(work, self._loop, helper.deliver, lost)
        self._issuing.helpers.append(helper)

    def _end(self, helper: Helper) -> None:
        self._workers.pop(helper).close()
        self._issuing.lose_helper(helper)
