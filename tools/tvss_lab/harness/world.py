"""The real CA and backend in this process, on a clock that the caller moves.

with World(directory).set_up() as world:
    world.ca.run("invite", "vehicle", "van 1")
    world.now += 3600
    world.settle()

Commands and routes are the shipped ones, with no socket between. The backend's jobs run only in `settle`,
but each RSU's call is stored at once. For real processes there is `tvss_lab.harness.servers.Servers`.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import sqlalchemy as sa
from anyio.from_thread import start_blocking_portal
from starlette.types import ASGIApp

import tvss_backend.api
import tvss_backend.service
import tvss_ca.api
import tvss_ca.service
from tvss.pki.setup import Credential
from tvss.storage.enrolment import enrolment_request, install_credential
from tvss_backend import openings, retention, roaming, tbl
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_ca import enrolment
from tvss_ca.ca import Ca
from tvss_lab.harness.commands import closing_databases, run_here
from tvss_server import schema
from tvss_server.client import Client
from tvss_server.errors import Unavailable
from tvss_server.home import Home
from tvss_server.service import DAY, Service

START = 21_000 * DAY  # a midnight in 2027

_serial = count()


class LocalServer:
    """One server's directory, operator commands and routes. With `app` set to None it is down."""

    core: Ca | Backend

    def __init__(self, world: World, service: Service, name: str = "") -> None:
        self.world, self.service = world, service
        self.directory = world.path / (name or service.program)
        self.url, self.pin = f"https://{self.directory.name}.invalid", "0" * 64
        self.app: ASGIApp | None = None

    @property
    def home(self) -> Home:
        return Home(self.service, self.directory)

    def start(self) -> None:
        raise NotImplementedError

    def output(self, *words: object, stdin: str = "") -> str:
        """What an operator's command prints. A failure raises `TvssError` with its message."""
        return run_here(self.service.program, (*words, "--dir", self.directory), stdin)

    def run(self, *words: object, stdin: str = "") -> dict[str, Any]:
        result: dict[str, Any] = json.loads(self.output(*words, "--json", stdin=stdin))
        return result

    def backup(self) -> str:
        return str(self.run("backup", self.world.path / f"backup{next(_serial)}")["backup"])

    def restore(self, backup: str | Path) -> None:
        """Moves the server to a new directory and database, made from the backup."""
        self.directory = self.world.path / f"restored{next(_serial)}"
        self.run("restore", backup, *self.world.database_option())
        self.start()

    def rows(self, table: sa.Table) -> Sequence[sa.Row[Any]]:
        with self.core.database.read() as connection:
            return connection.execute(table.select()).all()

    def everything_stored(self) -> bytes:
        """Every value in the database."""
        values = (
            value for table in schema.all_tables(self.service) for row in self.rows(table) for value in row
        )
        return b"|".join(value if isinstance(value, bytes) else str(value).encode() for value in values)


class LocalCa(LocalServer):
    """The CA of a `World`."""

    core: Ca

    def start(self) -> None:
        self.core = Ca(self.home)
        self.app = tvss_ca.api.Api(self.core).application()


class LocalBackend(LocalServer):
    """The backend of a `World`."""

    core: Backend

    def start(self) -> None:
        self.core = Backend(self.home)
        self.link = CaLink(self.core)
        self.api = tvss_backend.api.Api(self.core, self.link)
        self.app = self.api.application()

    def join(self, name: str, options: Sequence[object] = ()) -> None:
        ca = self.world.ca
        at_ca = ("--ca", ca.url, "--pin", ca.pin, "--code", ca.run("invite", "backend", name)["code"])
        self.run("init", *at_ca, *self.world.database_option(), *options)
        self.start()

    def settle(self) -> bool:
        """Runs its jobs until they have nothing left to do. Returns whether it had any with its peers."""
        core, ca = self.core, self.world.ca
        openings.resume_waiting(core)
        while (ca.app and self.link.step()) or tbl.watch(core) or retention.purge(core):
            pass
        return roaming.step(core, self.link)


class World:
    """Both servers, until it is closed. `database_option` gives the words that put one on a new database."""

    def __init__(self, path: Path, database_option: Callable[[], Sequence[object]] = tuple) -> None:
        self.path, self.database_option = path, database_option
        self.now = float(START)
        self.ca = LocalCa(self, tvss_ca.service.SERVICE)
        self.backend = LocalBackend(self, tvss_backend.service.SERVICE)
        self.other_backends: list[LocalBackend] = []
        self._stack = ExitStack()
        self._portal = self._stack.enter_context(start_blocking_portal())
        self._stack.enter_context(closing_databases())
        self._stack.enter_context(patch.object(Home, "clock", staticmethod(lambda: self.now)))
        self._stack.enter_context(
            patch.object(Client, "request", lambda client, *call: self.request(client.url, *call))
        )

    def __enter__(self) -> World:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def set_up(self, ca_options: Sequence[object] = (), backend_options: Sequence[object] = ()) -> World:
        """Runs each server's `init`, with these further words, and starts it."""
        try:
            self.ca.run("init", *self.database_option(), *ca_options)
            self.ca.start()
            self.backend.join("north", backend_options)
        except BaseException:
            self.__exit__()
            raise
        return self

    def add_backend(self, name: str, *options: object) -> LocalBackend:
        """Another road operator's."""
        self.other_backends.append(added := LocalBackend(self, tvss_backend.service.SERVICE, name))
        added.join(name, options)
        return added

    def enrol(self, folder: Path, site: enrolment.Site | None = None) -> None:
        """Setup for the box whose state is in `folder`: an RSU if it has a site."""
        role, public = enrolment.read_request(enrolment_request(str(folder), "rsu" if site else "obu"))
        with self.ca.core.writing() as session:
            applicant = enrolment.Applicant(role, folder.name, site)
            text = enrolment.credential(session, enrolment.enrol(session, applicant, public, True, "lab", ""))
        install_credential(str(folder), Credential.read(text))

    def revoked_names(self) -> set[str]:
        return {row["name"] for row in self.ca.run("list", "vehicles", "--revoked")["vehicles"]}

    def settle(self) -> None:
        """Runs the backends' jobs until they have nothing left to do. Of several, one that is down rests."""
        backends = [one for one in (self.backend, *self.other_backends) if one.app or not self.other_backends]
        while sum(backend.settle() for backend in backends):
            pass

    def request(
        self, url: str, method: str, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> tuple[int, bytes]:
        server = {one.url: one for one in (self.ca, self.backend, *self.other_backends)}[url]
        if (app := server.app) is None:
            raise Unavailable(f"cannot reach {url}")
        fields = [(name.lower().encode(), value.encode()) for name, value in headers.items()]
        scope = {"type": "http", "method": method, "path": path, "query_string": b"", "headers": fields}
        reply: dict[str, Any] = {}

        async def receive() -> dict[str, Any]:
            return {"type": "http.request", "body": body or b""}

        async def send(message: MutableMapping[str, Any]) -> None:
            reply.update(message)

        self._portal.call(app, scope, receive, send)
        if isinstance(server, LocalBackend):
            with suppress(Unavailable):
                server.core.contacts.store()
        return reply["status"], reply["body"]
