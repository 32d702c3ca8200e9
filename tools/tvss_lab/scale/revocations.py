"""What a revocation costs the backend and how soon it reaches the last RSU, by how many are waiting."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Any

from tvss.benchmark.process import memory_mib
from tvss.errors import TvssError
from tvss.revocation.tbl import TBL_ENTRY, TblDelta
from tvss.wire import backhaul
from tvss_backend.polls import ANSWERS_PER_SECOND
from tvss_ca import revoke
from tvss_lab.bench.servers_rig import enrol
from tvss_lab.scale.crowd import Caller, crowd
from tvss_lab.scale.rig import Rig, running

STREAM_EVERY = 1.0  # seconds between revocations; a mass revocation of 5% a year is one in 1.8
POLL_PAUSE = 0.1  # as a real RSU's
PATIENCE = 280  # seconds

Figures = dict[str, Any]


class Listeners:
    """Each holds a long poll, and calls again after each answer."""

    def __init__(self, rig: Rig, callers: list[Caller]) -> None:
        self._anchor = rig.ca.reload_keys().anchor
        self.deltas: dict[bytes, TblDelta] = {}  # each is verified once
        self.calls = self.answers = 0
        self.counts = [0] * len(callers)  # the revocations that each has
        self.last_heard: dict[int, float] = {}  # by revocation, in their order
        self.tasks = [asyncio.create_task(self._listen(*each)) for each in enumerate(callers)]

    async def _listen(self, index: int, caller: Caller) -> None:
        held = {"tbl": 0, "pcrl": b"", "parts": [], "notice": b"", "ca_keys": 1, "wait": backhaul.MAX_WAIT}
        while True:
            self.calls += 1
            raw = (await caller.send(caller.request(backhaul.LISTS, held)))["tbl"]
            now, self.answers = time.monotonic(), self.answers + 1
            if raw not in self.deltas:
                self.deltas[raw] = TblDelta.read(raw, self._anchor, time.time())
            delta, had = self.deltas[raw], self.counts[index]
            if delta.after != held["tbl"]:
                raise TvssError("a delta does not follow on from what its RSU holds")
            held["tbl"], self.counts[index] = delta.through, had + len(delta.entries) // TBL_ENTRY.size
            self.last_heard.update(dict.fromkeys(range(had, self.counts[index]), now))
            await asyncio.sleep(POLL_PAUSE)

    async def until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise TvssError("a revocation never reached every RSU")
            if failed := next((task for task in self.tasks if task.done()), None):
                failed.result()
            await asyncio.sleep(0.2)

    async def settle(self, rig: Rig, revoked: int) -> None:
        """Until each has them all and has called again, and the backend has taken those calls in."""
        await self.until(lambda: min(self.counts) == revoked and self.calls == self.answers + len(self.tasks))
        is_busy = True
        while is_busy:
            cpu = rig.cpu()
            await asyncio.sleep(0.5)
            is_busy = rig.cpu_since(cpu)["backend"] > 0.05


async def _revoke(rig: Rig, listeners: Listeners, number: int) -> Figures:
    vehicles, first = [enrol(rig.ca)[1].number for _ in range(number)], listeners.counts[0]
    cpu, signed, answers, times = rig.cpu(), len(listeners.deltas), listeners.answers, list[float]()
    for vehicle in vehicles:
        await asyncio.sleep(times[0] + len(times) * STREAM_EVERY - time.monotonic() if times else 0)
        with rig.ca.writing() as session:
            revoke.revoke(session, vehicle, "benchmark", "")
        times.append(time.monotonic())
    await listeners.settle(rig, first + number)
    return {
        "revocations": number,
        "backend_ms_each": round(rig.cpu_since(cpu)["backend"] / number * 1000),
        "answers": listeners.answers - answers,
        "deltas_signed": len(listeners.deltas) - signed,
        "worst_seconds_to_last_rsu": round(
            max(listeners.last_heard[n] - at for n, at in enumerate(times, first)), 1
        ),
    }


async def _among(size: int, stream: int) -> Figures:
    with running() as rig:
        empty = memory_mib(rig.pid, "VmRSS")
        async with crowd(rig.ca.reload_keys(), rig.servers.backend, rig.database, size) as callers:
            listeners = Listeners(rig, callers)
            try:
                await listeners.settle(rig, 0)
                each = round((memory_mib(rig.pid, "VmRSS") - empty) * 1024 / size)
                lone = await _revoke(rig, listeners, 1)
                await asyncio.sleep(size / ANSWERS_PER_SECOND)
                in_stream = await _revoke(rig, listeners, stream)
            finally:
                for task in listeners.tasks:
                    task.cancel()
    return {"rsus": size, "backend_kib_each": each, "lone": lone, "stream": in_stream}


async def revocations(quick: bool) -> Figures:
    """One revocation out of the blue, and then one a second, with 1,000 RSUs and with 10,000."""
    few, many = [await _among(size, 2 if quick else 20) for size in ((2, 20) if quick else (1000, 10_000))]
    ratios = {
        f"{kind}_ratio": round(many[kind]["backend_ms_each"] / few[kind]["backend_ms_each"], 2)
        for kind in ("lone", "stream")
    }
    return {"few": few, "many": many, **ratios}
