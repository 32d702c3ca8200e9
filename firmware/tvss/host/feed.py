"""What the daemon sends to a client unasked, and what it gives up when that client falls behind."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

from tvss.wire import control

BATCH_SIZE = 4096  # bytes; what has gone to the kernel can no longer be taken back


class Feed:
    """Keeps the newest documents, and none past its `expires`. The next one sent tells how many were lost."""

    def __init__(self, backlog: int) -> None:
        self.waiting: deque[dict[str, Any]] = deque(maxlen=backlog)
        self.lost = 0
        self._told = 0

    def push(self, document: dict[str, Any]) -> None:
        self.lost += len(self.waiting) == self.waiting.maxlen
        self.waiting.append(document)

    def take(self) -> bytes:
        data, now = b"", time.monotonic()
        while self.waiting and len(data) < BATCH_SIZE:
            document = self.waiting.popleft()
            if document.get("expires", now) < now:
                self.lost += 1
                continue
            if self.lost > self._told:
                document, self._told = {**document, "missed": self.lost - self._told}, self.lost
            data += control.pack(document)
        return data
