"""Runs a batch of tasks in step, so that their slow cryptography can be shared between cores.

A task is a generator. It yields each slow call as a job, and gets back its result or its refusal. Only
jobs leave the calling thread. They spend nearly all their time in libsodium, without Python's lock, so
threads seldom wait for each other; and no state needs a lock of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

from tvss.errors import Refused

Job = Callable[[], Any]
Task = Generator[Job, Any, None]
# Like `map`. The daemon passes one that shares the work between cores.
Mapper = Callable[[Callable[[Job], Any], Sequence[Job]], Iterable[Any]]


def run_in_step(tasks: Sequence[Task], mapper: Mapper) -> None:
    results: Iterable[Any] = [None] * len(tasks)
    while tasks:
        waiting, jobs = [], []
        for task, result in zip(tasks, results):
            try:
                jobs.append(task.throw(result) if isinstance(result, Refused) else task.send(result))
            except StopIteration:
                continue
            waiting.append(task)
        tasks, results = waiting, list(mapper(_attempt, jobs))


def _attempt(job: Job) -> Any:
    try:
        return job()
    except Refused as refusal:
        return refusal
