"""What the RSU is measured against, each in processes of its own: TLS, and the floor on two cores."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

from tvss.benchmark.crypto import floor_per_pc
from tvss_lab.evaluate.baselines.keys import Authorities, require
from tvss_lab.evaluate.baselines.loopback import TlsClient, TlsRsu

CONNECTIONS = 300
FLOOR_PCS = 1500

_server: list[TlsRsu] = []  # in the server's process


def _open_tls(window: int) -> int:
    _server.append(TlsRsu(Authorities(window=window)))
    return _server[0].port


def _serve_tls(connections: int) -> float:
    began = time.process_time()
    require(_server[0].serve(connections) == connections, "a TLS exchange failed")
    return time.process_time() - began


class Yardsticks:
    def __init__(self, first: ProcessPoolExecutor, second: ProcessPoolExecutor) -> None:
        self._pools = (first, second)
        self._client = TlsClient(Authorities(window=0), first.submit(_open_tls, 0).result())
        second.submit(floor_per_pc, 1).result()

    def tls_cpu_us_per_pc(self) -> float:
        """The server's side alone. It keeps no spool, which is in its favour."""
        seconds = self._pools[0].submit(_serve_tls, CONNECTIONS)
        for _ in range(CONNECTIONS):
            self._client.fetch_pc()
        return 1e6 * seconds.result() / CONNECTIONS

    def floor_speed_up(self) -> float:
        """What a second core gives work that shares nothing: the most that the RSU could get from it."""
        return 2 * self._floor_seconds(1) / self._floor_seconds(2)

    def _floor_seconds(self, processes: int) -> float:
        began = time.monotonic()
        for running in [pool.submit(floor_per_pc, FLOOR_PCS) for pool in self._pools[:processes]]:
            running.result()
        return time.monotonic() - began


@contextmanager
def yardsticks() -> Iterator[Yardsticks]:
    context = get_context("spawn")
    with ProcessPoolExecutor(1, context) as first, ProcessPoolExecutor(1, context) as second:
        yield Yardsticks(first, second)
