"""Store and repeat, of the US RSU 4.1 specification: messages that an RSU sends again and again by itself."""

from __future__ import annotations

import os
from math import inf

from tvss.errors import Reason, Refused
from tvss.storage.files import try_lock
from tvss.storage.repeat_store import RepeatStore, StoredMessage
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD

MAX_STORED = 100


class Repeater:
    """`now` is Unix time, which schedules are in. `up` is a clock that never steps, for the intervals."""

    def __init__(self, store: RepeatStore) -> None:
        self.messages: dict[str, StoredMessage] = {}
        self.due = inf
        self._store = store
        self._next: dict[str, float] = {}
        self._lock: int | None = None

    def store(self, message: StoredMessage, now: float, up: float) -> None:
        """One whose time is over removes the stored one, which is how a program takes a message back."""
        if len(message.payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        self.refresh(now, up)
        if not message.schedule.is_over(now):
            if message.id not in self.messages and len(self.messages) >= MAX_STORED:
                raise Refused(Reason.NOT_STORED)
            self._store.save(message)
        elif message.id in self.messages:
            self._store.remove(message.id)
        else:
            raise Refused(Reason.MESSAGE_STALE)
        self.refresh(now, up)

    def refresh(self, now: float, up: float) -> None:
        """Takes in what has been stored or removed, and clears away what is over."""
        before, self.messages = self.messages, self._store.messages()
        # Of several gateways on one box, any may store, and the first to come does the repeating.
        if self.messages and self._lock is None:
            self._lock = try_lock(self._store.folder)
        ours = self.messages if self._lock is not None else {}
        self._next = {id: at for id, at in self._next.items() if id in ours and ours[id] == before[id]}
        new = [id for id in ours if id not in self._next]
        for number, id in enumerate(new):  # spread out, so that a restart does not make one burst of them
            self._next[id] = up + ours[id].schedule.interval * number / len(new)
        self.due = min(self._next.values(), default=inf)
        for id in [id for id, message in self.messages.items() if message.schedule.is_over(now)]:
            self._store.remove(id)
            del self.messages[id]
            self._next.pop(id, None)

    def take_due(self, now: float, up: float) -> list[StoredMessage]:
        taken = []
        for id, at in self._next.items():
            if at > up:
                continue
            interval, start, _ = schedule = self.messages[id].schedule
            if start is not None and not schedule.has_begun(now):
                self._next[id] = up + min(interval, start - now)
                continue
            self._next[id] = at + interval * (1 + (up - at) // interval)  # turns that were missed are lost
            if not schedule.is_over(now):
                taken.append(self.messages[id])
        self.due = min(self._next.values(), default=inf)
        return taken

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None
