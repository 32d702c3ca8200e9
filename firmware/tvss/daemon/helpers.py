"""Helper processes. Each costs about 6 MiB, so they exist only while there is more work than one core's."""

from __future__ import annotations

import os
from math import inf
from typing import Any

from tvss.component import Component, Moment
from tvss.helper import Helper, Sharing
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.host.workers import ForkedWorker
from tvss.storage.files import explain

# Seconds. A fork keeps the keys and the lists of its moment, so even a lasting crowd gets new helpers.
LIFETIME = 60.0


class Helpers(Component):
    """Forks helpers when a component wants them, at most once in a lifetime, and ends them after it."""

    def __init__(self, sharing: Sharing[Any], cores: int, loop: Loop, log: Log) -> None:
        """With `cores` at 0 it uses two, if the box has them."""
        self._sharing = sharing
        self._count = (cores or min(2, len(os.sched_getaffinity(0)))) - 1
        self._loop = loop
        self._log = log
        self._workers: dict[Helper[Any], ForkedWorker] = {}
        self._forked_at = -inf

    @property
    def due(self) -> float:
        return self._forked_at + LIFETIME if self._workers or self._sharing.wants_help else inf

    def poll(self, now: Moment) -> list[bytes]:
        self.finish()
        if self._sharing.wants_help:
            self._forked_at = now.up
            try:
                for _ in range(self._count):
                    self._fork()
            except OSError as error:
                self._log.warning(f"no helper process ({explain(error)}); one core does all the work")
        return []

    def finish(self) -> None:
        for helper in list(self._workers):
            self._end(helper)

    def _fork(self) -> None:
        def lost() -> None:
            self._log.warning("a helper process has ended; one core does its work for a minute")
            self._end(helper)

        helper: Helper[Any] = Helper(lambda job: worker.submit(job))
        worker = ForkedWorker(self._sharing.work, self._loop, helper.results.append, lost)
        self._workers[helper] = worker
        self._sharing.helpers.append(helper)

    def _end(self, helper: Helper[Any]) -> None:
        self._workers.pop(helper).close()
        self._sharing.lose_helper(helper)
