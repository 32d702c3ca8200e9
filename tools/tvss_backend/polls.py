"""The RSUs' long polls: holding each until there is news, and answering it from what all of them share."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from anyio import CapacityLimiter, to_thread

from tvss.errors import Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.revoked_blanks import notices_digest
from tvss.revocation.pcrl import pcrl_digest
from tvss_backend import need
from tvss_backend.backend import Backend, View
from tvss_backend.pcrl import Publisher
from tvss_backend.roster import Roster
from tvss_backend.tbl import Deltas
from tvss_server.errors import Unavailable

# An answer, with the call that follows it, costs the same for one revocation as for a thousand. So a change
# waits until the last round has been paid for at these rates, which keeps rounds to a fraction of a core.
ANSWERS_PER_SECOND, LOOKS_PER_SECOND = 500, 10_000
THREADS = 4  # that make lists, so that uploads always find one of their own

Document = Mapping[str, Any]
T = TypeVar("T")


class Holdings(NamedTuple):
    """What an RSU says that it has. A 0.1.0 RSU says nothing of the last three."""

    tbl: int
    pcrl: bytes
    ca_keys: int
    parts: list[bytes] | None
    notice: bytes | None
    blanks: bytes | None


def check_can_sign(view: View, now: float) -> None:
    try:
        view.certificate.check_time(view.anchor, now)
    except Refused as refusal:
        raise Unavailable(f"our own certificate is no good ({refusal}) until the CA renews it") from None


class Polls:
    """Wakes the polls in rounds. It runs on the event loop, and waits for no write."""

    def __init__(self, backend: Backend, roster: Roster) -> None:
        self._backend = backend
        self._roster = roster
        self._publisher = Publisher(backend)
        self._deltas = Deltas(backend)
        self._threads = CapacityLimiter(THREADS)
        self._making: dict[Hashable, asyncio.Future[Any]] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waiting: set[asyncio.Future[None]] = set()
        self._announced = backend.view  # in the last round
        self._is_round_due = self._stopping = False
        self._paid_at = 0.0

    def wake(self) -> None:
        """Has every poll look again, in the next round. Any thread may call it."""
        if self._loop and not self._stopping:
            self._loop.call_soon_threadsafe(self._ask_for_round)

    def stop(self) -> None:
        self._stopping = True
        self._round()

    async def answer(self, rsu: RsuCertificate, held: Holdings, wait: float) -> Document:
        self._loop = loop = asyncio.get_running_loop()
        deadline, is_woken = loop.time() + wait, False
        if not wait:
            with suppress(Unavailable):  # the delta's time tells how old our word is
                await self._once("view", self._backend.refresh)
        elif self._is_round_due and held.tbl >= self._announced.tbl_through:
            is_woken = await self._next_round(deadline)  # or each RSU that calls again would start its own
        while True:
            announced = self._announced
            answer = await self._news(rsu, held, self._stopping or loop.time() >= deadline)
            if is_woken:
                cost = 1 / (ANSWERS_PER_SECOND if answer else LOOKS_PER_SECOND)
                self._paid_at = max(self._paid_at, loop.time()) + cost
            if answer:
                return answer
            if announced is self._announced and not self._stopping:
                is_woken = await self._next_round(deadline)

    async def _news(self, rsu: RsuCertificate, held: Holdings, even_if_none: bool) -> Document | None:
        view, place = self._backend.view, need.cell_of(rsu.position)
        check_can_sign(view, self._backend.clock())
        self._roster.admit(rsu)  # again, since it may have been revoked or retired while it waited
        self._roster.check_in_service(rsu)
        cell = self._publisher.ready(view, place) or await self._once(
            (view, place), lambda: self._publisher.make(view, place)
        )
        news = self._publisher.newer_than(cell, rsu, held.pcrl, held.parts)
        if view.notice and held.notice not in (None, pcrl_digest(view.notice)):
            news["notice"] = view.notice
        if held.blanks not in (None, notices_digest(view.revoked_blanks)):
            news["revoked_blanks"] = view.revoked_blanks
        ca_keys = view.anchor.raw_keys[held.ca_keys :]
        if not (even_if_none or ca_keys or news or view.tbl_through > held.tbl):
            return None
        delta = self._deltas.ready(view, held.tbl) or await self._once(
            (view, held.tbl), lambda: self._deltas.make(view, held.tbl)
        )
        return {"tbl": delta, "pcrl": None, "ca_keys": ca_keys, **news}

    async def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        """One thread does the work for all who want it at the same time."""
        if key not in self._making:
            self._making[key] = asyncio.ensure_future(to_thread.run_sync(make, limiter=self._threads))
            self._making[key].add_done_callback(lambda _: self._making.pop(key))
        made: T = await asyncio.shield(self._making[key])
        return made

    async def _next_round(self, deadline: float) -> bool:
        """False if the deadline comes first."""
        loop, waiting = asyncio.get_running_loop(), self._waiting
        woken: asyncio.Future[None] = loop.create_future()
        waiting.add(woken)
        timer = loop.call_at(deadline, _release, woken)
        try:
            await woken
        finally:
            timer.cancel()
            waiting.discard(woken)
        return waiting is not self._waiting

    def _ask_for_round(self) -> None:
        if not self._is_round_due:
            self._is_round_due = True
            self._round_once_paid()

    def _round_once_paid(self) -> None:
        loop = asyncio.get_running_loop()
        if loop.time() < self._paid_at:
            loop.call_at(self._paid_at + 0.001, self._round_once_paid)
        else:
            self._round()

    def _round(self) -> None:
        self._is_round_due, self._announced = False, self._backend.view
        waiting, self._waiting = self._waiting, set()
        for woken in waiting:
            _release(woken)


def _release(woken: asyncio.Future[None]) -> None:
    if not woken.done():
        woken.set_result(None)
