"""A small event loop. asyncio would add 8 MiB, and its timers are too coarse to pace frames."""

from __future__ import annotations

import select
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress

Callback = Callable[[], None]


class Loop:
    """Waits on sockets, and calls whoever each one belongs to."""

    def __init__(self) -> None:
        self.readers: dict[socket.socket, Callback] = {}
        self.writers: dict[socket.socket, Callback] = {}
        self._posted: deque[Callback] = deque()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self.readers[self._wake_reader] = self._run_posted

    def post(self, callback: Callback) -> None:
        """Has the loop's own thread make a call. Safe from other threads and from signal handlers."""
        self._posted.append(callback)
        with suppress(BlockingIOError):
            self._wake_writer.send(b"\0")

    def drop(self, sock: socket.socket) -> None:
        self.readers.pop(sock, None)
        self.writers.pop(sock, None)
        sock.close()

    def wait(self, seconds: float) -> None:
        readable, writable, _ = select.select(self.readers, self.writers, (), max(0.0, seconds))
        for ready, callbacks in ((readable, self.readers), (writable, self.writers)):
            for sock in ready:
                if sock in callbacks:
                    callbacks[sock]()

    def _run_posted(self) -> None:
        self._wake_reader.recv(4096)
        while self._posted:
            self._posted.popleft()()
