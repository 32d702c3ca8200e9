"""The real CA and backend in this process, on a clock that the caller moves.

Calls reach their real routes with no socket between. While a world is open it is the whole process's
clock, and no box waits for its disk.
"""

from __future__ import annotations

import io
import json
import os
import time
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from anyio.from_thread import start_blocking_portal

import tvss_backend.__main__
import tvss_backend.api
import tvss_backend.service
import tvss_ca.__main__
import tvss_ca.api
import tvss_ca.service
from tvss.daemon import list_sync
from tvss.errors import TvssError
from tvss.pki.setup import Credential
from tvss.storage.enrolment import enrolment_request, install_credential
from tvss_backend import cases, retention, tbl
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_ca import enrolment
from tvss_ca.ca import Ca
from tvss_server.client import Client
from tvss_server.home import Home

DAY = 86_400
START = 21_000 * DAY  # a midnight in 2027

CA_URL, BACKEND_URL, PIN = "https://ca.invalid", "https://backend.invalid", "0" * 64

_PROGRAMS = {"ca": tvss_ca.__main__.main, "backend": tvss_backend.__main__.main}


class World:
    """A context manager. The options are further words for each server's `init`."""

    def __init__(
        self, directory: Path, ca_options: Sequence[object] = (), backend_options: Sequence[object] = ()
    ) -> None:
        self.directory = directory
        self.now = float(START)
        self._ca_options, self._backend_options = ca_options, backend_options

    def __enter__(self) -> World:
        with ExitStack() as stack:
            self._portal = stack.enter_context(start_blocking_portal())
            clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now, sleep=lambda _: None)
            for owner, name, stand_in in (
                (time, "time", clock.time),
                (list_sync, "time", clock),
                (os, "fsync", lambda _: None),
                (Client, "request", lambda client, *call: self._request(client.url, *call)),
            ):
                stack.enter_context(patch.object(owner, name, stand_in))

            self.run("ca", "init", *self._ca_options)
            self.ca = Ca(Home(tvss_ca.service.SERVICE, self.directory / "ca"))
            stack.callback(self.ca.database.close)
            self.apps = {CA_URL: tvss_ca.api.Api(self.ca).application()}
            code = self.run("ca", "invite", "backend", "backend")["code"]
            self.run("backend", "init", "--ca", CA_URL, "--pin", PIN, "--code", code, *self._backend_options)
            self.backend = Backend(Home(tvss_backend.service.SERVICE, self.directory / "backend"))
            stack.callback(self.backend.database.close)
            self._link = CaLink(self.backend)
            self.apps[BACKEND_URL] = tvss_backend.api.Api(self.backend, self._link).application()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, server: str, *words: object) -> dict[str, Any]:
        """An operator's command, at the "ca" or the "backend"."""
        with redirect_stdout(io.StringIO()) as output:
            if _PROGRAMS[server]([*map(str, words), "--dir", str(self.directory / server), "--json"]):
                raise TvssError(f"`tvss-{server} {words[0]}` failed")
        result: dict[str, Any] = json.loads(output.getvalue())
        return result

    def enrol(self, folder: Path, site: enrolment.Site | None = None) -> None:
        """Setup for the box whose state is in `folder`: an RSU if it has a site."""
        role, public = enrolment.read_request(enrolment_request(str(folder), "rsu" if site else "obu"))
        with self.ca.writing() as session:
            applicant = enrolment.Applicant(role, folder.name, site)
            text = enrolment.credential(session, enrolment.enrol(session, applicant, public, True, "lab", ""))
        install_credential(str(folder), Credential.read(text))

    def revoked_vehicles(self) -> set[str]:
        table = tvss_ca.service.enrolments
        query = table.select().where(
            table.c.role == "vehicle", table.c.revoked.is_not(None), ~table.c.replaced
        )
        with self.ca.reading() as session:
            return {row.name for row in session.connection.execute(query)}

    def settle(self) -> None:
        """Runs the backend's jobs until they have nothing left to do."""
        cases.resume_waiting(self.backend)
        while self._link.step() or tbl.watch(self.backend) or retention.purge(self.backend):
            pass

    def _request(
        self, url: str, method: str, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> tuple[int, bytes]:
        fields = [(name.lower().encode(), value.encode()) for name, value in headers.items()]
        scope = {"type": "http", "method": method, "path": path, "query_string": b"", "headers": fields}
        reply: dict[str, Any] = {}

        async def receive() -> dict[str, Any]:
            return {"type": "http.request", "body": body or b""}

        async def send(message: MutableMapping[str, Any]) -> None:
            reply.update(message)

        self._portal.call(self.apps[url], scope, receive, send)
        return reply["status"], reply["body"]
