"""Work that goes on beside the loop: in a forked process, on another core, or on a thread, for the disk."""

from __future__ import annotations

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from tvss.host.log import Log
from tvss.host.loop import Loop

MAX_MESSAGE = 1 << 16


class ForkedWorker:
    """It ends when its parent does. `work` must take no lock, since a thread may have held it.

    `on_reply` and `on_end` are called from the loop. Requests under way must fit a socket's buffer.
    """

    def __init__(
        self,
        work: Callable[[bytes], bytes],
        loop: Loop,
        on_reply: Callable[[bytes], None],
        on_end: Callable[[], None],
    ) -> None:
        self._loop = loop
        self._on_reply = on_reply
        self._on_end = on_end
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.pid = os.fork()
        if not self.pid:
            _serve(work, theirs)
        theirs.close()
        self._socket.setblocking(False)
        loop.readers[self._socket] = self._read

    def submit(self, request: bytes) -> None:
        try:
            self._socket.send(request, socket.MSG_NOSIGNAL)
        except OSError:
            self._socket.shutdown(socket.SHUT_RDWR)  # so that the loop finds it ended

    def close(self) -> None:
        if self._socket in self._loop.readers:
            self._loop.drop(self._socket)
            with suppress(OSError):
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)

    def _read(self) -> None:
        try:
            while reply := self._socket.recv(MAX_MESSAGE):
                self._on_reply(reply)
        except BlockingIOError:
            return
        except OSError:
            pass
        self.close()
        self._on_end()


def _serve(work: Callable[[bytes], bytes], parent: socket.socket) -> None:
    try:
        gc.freeze()  # a collection would write to every inherited object, and unshare its page
        # A lock or a socket that lived on here would outlast a parent that is killed.
        os.closerange(3, parent.fileno())
        os.closerange(parent.fileno() + 1, 1024)
        for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        while request := parent.recv(MAX_MESSAGE):
            parent.send(work(request))
    except OSError:
        pass  # the parent has gone
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(0)


class Writer:
    """Runs one write at a time on a thread. A failure is a problem under `subject` until one succeeds."""

    def __init__(self, log: Log, subject: str) -> None:
        self._log = log
        self._subject = subject
        self._thread: threading.Thread | None = None

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def has_failed(self) -> bool:
        return self._subject in self._log.problems

    def start(self, write: Callable[[], None]) -> None:
        self._thread = threading.Thread(target=self._log.attempt, args=(self._subject, write), daemon=True)
        self._thread.start()

    def join(self) -> None:
        if self._thread:
            self._thread.join()
