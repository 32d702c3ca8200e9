"""Runs the baselines in a child process, in a user and network namespace that ends with it."""

from __future__ import annotations

import contextlib
import functools
import gc
import os
import pickle
import random
import resource
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from tvss.errors import TvssError
from tvss_lab.evaluate.baseline_trials import Job, RoadTrial, time_exchange
from tvss_lab.evaluate.baselines.site import Testbed
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.processor import Tariff, board_slowdown
from tvss_lab.evaluate.channel.realtime import Entry, Pacer
from tvss_lab.evaluate.channel.tcp import Network
from tvss_lab.evaluate.paper import BASELINES
from tvss_lab.evaluate.trials import SLOWDOWN_ROUNDS, Timing

NAMESPACE = ("unshare", "--user", "--map-root-user", "--net")
MOST_WORKERS = 4
WARM_UP_EXCHANGES = 20


class Outcome(NamedTuple):
    """What a baseline's pass gave, how often it was run, and how far the emulator lagged."""

    value: float | None
    runs: int
    lag: float


class Worker:
    """The parent's side."""

    def __init__(self) -> None:
        program = "from tvss_lab.evaluate.worker import main; main()"
        try:
            self._child = subprocess.Popen(
                [*NAMESPACE, sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        except FileNotFoundError as error:
            raise TvssError("the baselines need Linux and `unshare`, from util-linux") from error

    def time_exchange(self, system: str, lte_rtt: float, on_board: bool, seed: str) -> Timing:
        (timing,) = self._call(_time_exchange, system, lte_rtt, on_board, seed)
        return Timing(*timing)

    def drive(self, jobs: Sequence[Job], most_runs: int, tick: Callable[[], object]) -> list[Outcome]:
        outcomes = {}
        for number, outcome in self._call(_drive, jobs, most_runs):
            outcomes[number] = outcome
            tick()
        return [outcomes[number] for number in range(len(jobs))]

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._child.communicate()

    def _call(self, function: Callable[..., None], *args: Any) -> Iterator[Any]:
        requests, replies = self._child.stdin, self._child.stdout
        assert requests
        assert replies
        try:
            pickle.dump((function, args), requests)
            requests.flush()
            while (reply := pickle.load(replies)) is not None:
                if isinstance(reply, TvssError):
                    raise reply
                yield reply
        except (EOFError, BrokenPipeError) as error:
            raise TvssError(
                f"the baselines' process stopped; check that `{' '.join(NAMESPACE)} true` works for this user"
            ) from error


class Workers:
    """Shares jobs between one worker for each core, up to a few."""

    def __init__(self) -> None:
        self._workers = [Worker() for _ in range(min(MOST_WORKERS, len(os.sched_getaffinity(0))))]
        self._threads = ThreadPoolExecutor(len(self._workers))
        self.time_exchange = self._workers[0].time_exchange

    def drive(self, jobs: Sequence[Job], most_runs: int, tick: Callable[[], object]) -> list[Outcome]:
        count = len(self._workers)
        futures = [
            self._threads.submit(worker.drive, jobs[first::count], most_runs, tick)
            for first, worker in enumerate(self._workers)
        ]
        shares = [future.result() for future in futures]
        return [shares[number % count][number // count] for number in range(len(jobs))]

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown()
        for worker in self._workers:
            worker.close()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    testbed = None
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, args = pickle.load(sys.stdin.buffer)
        try:
            testbed = testbed or Testbed(Network(Clock()), 1.0)
            function(testbed, *args)
            _reply(None)
        except TvssError as error:
            _reply(error)


def _reply(value: object) -> None:
    try:
        pickle.dump(value, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(1)  # the parent has gone


def _time_exchange(testbed: Testbed, system: str, lte_rtt: float, on_board: bool, seed: str) -> None:
    testbed.box_tariff = Tariff(board_slowdown(SLOWDOWN_ROUNDS) if on_board else 1.0)
    time_exchange(testbed, system, lte_rtt, random.Random(seed))  # warms the caches
    _reply(time_exchange(testbed, system, lte_rtt, random.Random(seed)))


def _drive(testbed: Testbed, jobs: Sequence[Job], most_runs: int) -> None:
    testbed.box_tariff = tariff = Tariff(1.0)
    rng = random.Random(0)
    for _ in range(WARM_UP_EXCHANGES):
        tariff.slowdown = board_slowdown(SLOWDOWN_ROUNDS)
        for system in BASELINES:
            time_exchange(testbed, system, 0.1, rng)
    tariff.slowdown = board_slowdown()
    tariff.cap()
    gc.collect()
    gc.freeze()  # a full collection of the job list would be a lag of our own making

    def report(entry: Entry, value: float | None) -> None:
        _reply((entry.number, Outcome(value, entry.runs, entry.lag)))

    entries = [Entry(n, job.load, functools.partial(RoadTrial, testbed, job)) for n, job in enumerate(jobs)]
    Pacer(testbed.network, most_runs, report).run(entries)
    gc.unfreeze()
