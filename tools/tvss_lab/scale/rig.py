"""A real backend on real databases, and the CPU time that each of those processes has used."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from tvss.benchmark.process import cpu_seconds
from tvss_backend import service as backend_service
from tvss_ca import service as ca_service
from tvss_ca.ca import Ca
from tvss_lab.harness.postgres import Postgres
from tvss_lab.harness.servers import Servers
from tvss_server.database import Database
from tvss_server.home import Home


class Rig(NamedTuple):
    """The CA is on SQLite, so that none of its work counts as the backend's database's."""

    servers: Servers
    ca: Ca
    database: Database  # the backend's
    postgres: dict[str, Postgres]  # "database" is the main one

    @property
    def pid(self) -> int:
        assert self.servers.backend.process is not None
        return self.servers.backend.process.pid

    def cpu(self) -> dict[str, float]:
        return {
            "backend": cpu_seconds(self.pid),
            **{name: pg.cpu_seconds() for name, pg in self.postgres.items()},
        }

    def cpu_since(self, before: dict[str, float]) -> dict[str, float]:
        return {name: seconds - before[name] for name, seconds in self.cpu().items()}


@contextmanager
def running(shards: int = 0) -> Iterator[Rig]:
    """Each shard has a server of its own, and every server flushes each commit to disk."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tvss-scale-")))
        names = ["database", *(f"shard_{number}" for number in range(shards))]
        postgres = {name: stack.enter_context(Postgres()) for name in names}
        options = [
            word
            for name, server in postgres.items()
            for word in ("--database" if name == "database" else "--shard", server.new_database())
        ]
        servers = stack.enter_context(Servers(directory, backend_options=options))
        ca = Ca(Home(ca_service.SERVICE, servers.ca.directory))
        stack.enter_context(closing(ca.database))
        home = Home(backend_service.SERVICE, servers.backend.directory)
        yield Rig(servers, ca, stack.enter_context(closing(home.open_database())), postgres)
