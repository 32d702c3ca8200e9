"""A small event loop. asyncio would add 8 MiB, and its timers are too coarse to pace frames."""

from __future__ import annotations

import select
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from tvss.errors import Refused

Callback = Callable[[], None]
OnLoop = Callable[[Callable[[], object]], None]  # `Loop.call`, or a simulation's stand-in


class HasFileno(Protocol):
    """A socket, or a selector that stands for many."""

    def fileno(self) -> int: ...

    def close(self) -> None: ...


class Loop:
    """Waits on sockets, and calls whoever each one belongs to."""

    def __init__(self) -> None:
        self.readers: dict[HasFileno, Callback] = {}
        self.writers: dict[HasFileno, Callback] = {}
        self._posted: deque[Callback] = deque()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self.readers[self._wake_reader] = self._run_posted

    def post(self, callback: Callback) -> None:
        """Has the loop's own thread make a call. Safe from other threads and from signal handlers."""
        self._posted.append(callback)
        with suppress(BlockingIOError):
            self._wake_writer.send(b"\0")

    def call(self, action: Callable[[], object]) -> None:
        """As `post`, but it waits, so that another thread's work cannot pile up here. A refusal is raised."""
        done, refusals = threading.Event(), []

        def run() -> None:
            try:
                action()
            except Refused as refusal:
                refusals.append(refusal)
            done.set()

        self.post(run)
        done.wait()
        if refusals:
            raise refusals[0]

    def spawn(self, job: Callback) -> None:
        """Runs it on a thread. One that dies takes the process with it, to be started again whole."""

        def fail(error: BaseException) -> None:
            raise error

        def run() -> None:
            try:
                job()
            except BaseException as error:
                self.post(partial(fail, error))

        threading.Thread(target=run, daemon=True).start()

    def drop(self, sock: HasFileno) -> None:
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
