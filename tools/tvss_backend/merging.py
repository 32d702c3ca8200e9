"""Stores many RSUs' small uploads in one commit. A row costs ten times more in a commit of three."""

from __future__ import annotations

import asyncio
from collections import deque

from starlette.concurrency import run_in_threadpool

from tvss_backend import store
from tvss_server.database import Database
from tvss_server.errors import Denied

RECORDS_AT_ONCE = 4096
MAX_WAITING = 100_000  # records; they pile up only while the database hangs
# After a commit we wait for company, the longer the more it had. So a lone caller never waits.
PAUSE_PER_UPLOAD, MAX_PAUSE = 0.004, 0.5


class Merger:
    """One commit at a time, of all that has come since the last. It runs on the event loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[tuple[store.Batch, asyncio.Future[set[bytes]]]] = deque()
        self._records = 0
        self._is_full = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def commit(self, batch: store.Batch) -> list[bytes]:
        """Returns the batch's notable slots, once it is safe on disk."""
        if self._records > MAX_WAITING:
            raise Denied(503, "too many records are waiting for the database")
        done: asyncio.Future[set[bytes]] = asyncio.get_running_loop().create_future()
        self._waiting.append((batch, done))
        self._records += len(batch)
        if self._records >= RECORDS_AT_ONCE:
            self._is_full.set()
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._run())
        notable = await done
        return sorted(notable.intersection(batch.slots())) if notable else []

    async def _run(self) -> None:
        while self._waiting:
            merged, callers = store.Batch(), []
            while self._waiting and len(merged) < RECORDS_AT_ONCE:
                batch, done = self._waiting.popleft()
                merged.extend(batch)
                callers.append(done)
            self._records -= len(merged)
            try:
                notable = await run_in_threadpool(store.commit, self._database, merged)
            except Exception as error:
                for done in callers:
                    if not done.cancelled():
                        done.set_exception(error)
            else:
                for done in callers:
                    if not done.cancelled():
                        done.set_result(notable)
            await self._pause(min(MAX_PAUSE, PAUSE_PER_UPLOAD * (len(callers) - 1)))

    async def _pause(self, seconds: float) -> None:
        if seconds and self._records < RECORDS_AT_ONCE:
            self._is_full.clear()
            timer = asyncio.get_running_loop().call_later(seconds, self._is_full.set)
            await self._is_full.wait()
            timer.cancel()
