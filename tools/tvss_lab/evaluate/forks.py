"""Runs each job in a fork of this process, so that all start from the same state and none sees another's."""

from __future__ import annotations

import gc
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from tvss.errors import TvssError

Job = TypeVar("Job")
Result = TypeVar("Result")


def fork_map(
    work: Callable[[Job], Result], jobs: Sequence[Job], at_once: int | None = None
) -> Iterator[Result]:
    """The results, in the jobs' order."""
    context, at_once = multiprocessing.get_context("fork"), at_once or len(os.sched_getaffinity(0))
    running: dict[Any, tuple[int, multiprocessing.process.BaseProcess]] = {}
    results: dict[int, Result] = {}
    started = 0
    try:
        for wanted in range(len(jobs)):
            while wanted not in results:
                while started < len(jobs) and len(running) < at_once:
                    reader, writer = context.Pipe(duplex=False)
                    child = context.Process(target=_serve, args=(work, jobs[started], writer))
                    child.start()
                    writer.close()
                    running[reader] = (started, child)
                    started += 1
                for ready in wait(list(running)):
                    number, process = running.pop(ready)
                    results[number] = _collect(ready, process)
            yield results.pop(wanted)
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


def _serve(work: Callable[[Job], object], job: Job, writer: Connection) -> None:
    gc.freeze()  # a collection would copy every page that the parent made
    writer.send(work(job))


def _collect(reader: Any, process: multiprocessing.process.BaseProcess) -> Any:
    try:
        with reader:
            return reader.recv()
    except EOFError:
        process.join()
        raise TvssError(f"a run ended with status {process.exitcode} and no result") from None
    finally:
        process.join()
