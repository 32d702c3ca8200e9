"""How `serve` tells the commands and the console, which are other processes, that its tasks are running."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa

from tvss_backend.backend import Backend
from tvss_backend.service import tasks
from tvss_server.database import insert_new, lock

EVERY = 3.0  # seconds
LATE_AFTER = 15


class Task(NamedTuple):
    """How one task has fared in one copy."""

    succeeded: float = 0  # when it last ended well
    error: str | None = None  # why it has failed since


def note(backend: Backend, fared: Mapping[str, Task]) -> None:
    """Any copy can do any task, so a task is as well as it is in the best copy."""
    now = int(backend.clock())
    with backend.database.write(exclusive=False) as connection:
        lock(connection, "pulse")
        insert_new(connection, tasks, [{"name": name, "noted": now, "succeeded": now} for name in fared])
        for name, task in fared.items():
            # A time to come is from before the clock was put back.
            is_better = ~tasks.c.succeeded.between(int(task.succeeded), now)
            latest = sa.case((is_better, int(task.succeeded)), else_=tasks.c.succeeded)
            this = tasks.update().where(tasks.c.name == name)
            connection.execute(this.values(noted=now, succeeded=latest, error=task.error))


def troubles(backend: Backend) -> list[dict[str, Any]]:
    """What keeps the database from telling the present, each with the last time that it worked."""
    with backend.database.read() as connection:
        found = connection.execute(tasks.select().order_by(tasks.c.name)).all()
    noted = max((task.noted for task in found), default=None)
    if noted is None or abs(backend.clock() - noted) > LATE_AFTER:
        text = (
            "`serve` is not running, or cannot write to the database: no RSU is heard, and no vehicle revoked"
        )
        return [{"subject": "serve", "since": noted, "text": text}]
    return [
        {"subject": task.name, "since": task.succeeded, "text": _text(task)}
        for task in found
        if task.noted - task.succeeded > LATE_AFTER
    ]


def _text(task: sa.Row[Any]) -> str:
    cause = task.error or "it has not come to an end"
    if task.name == "ca":
        return f"The CA is out of reach, so revocations wait: {cause}"
    return f"The {task.name} task of `serve` fails: {cause}"
