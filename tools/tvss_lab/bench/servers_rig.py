"""Real servers on a database that flushes to disk, and the boxes that the benchmarks play."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SigningKey
from tvss.pki.ratchet import NONCE_SIZE
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.region import Position
from tvss.pki.token import HeldToken
from tvss.wire import backhaul, cbor
from tvss_ca import enrolment
from tvss_ca.ca import Ca, Enrolment
from tvss_ca.service import SERVICE
from tvss_lab.harness.postgres import Postgres
from tvss_lab.harness.servers import Server, Servers
from tvss_server.client import Client
from tvss_server.home import Home

DATABASES = ("sqlite", "postgresql")


@contextmanager
def running(database: str) -> Iterator[tuple[Servers, Ca]]:
    """Both servers, and the CA opened in this process too, to enrol and mint without a command each time."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tvss-bench-")))
        options: list[tuple[str, ...]] = [(), ()]
        if database == "postgresql":
            postgres = stack.enter_context(Postgres())
            options = [("--database", postgres.new_database()) for _ in options]
        servers = stack.enter_context(Servers(directory, ca_options=options[0], backend_options=options[1]))
        ca = Ca(Home(SERVICE, servers.ca.directory))
        stack.enter_context(closing(ca.database))
        yield servers, ca


def enrol(ca: Ca, site: enrolment.Site | None = None) -> tuple[SigningKey, Enrolment]:
    """A vehicle or, with a site, an RSU."""
    key = SigningKey(os.urandom(KEY_SIZE))
    applicant = enrolment.Applicant("rsu" if site else "vehicle", key.public.hex()[:17], site)
    with ca.writing() as session:
        return key, enrolment.enrol(session, applicant, key.public, False, "benchmark", "")


def load_average() -> float:
    return round(os.getloadavg()[0], 2)


class Pole:
    """An RSU's backhaul, with no radio."""

    def __init__(self, ca: Ca, backend: Server, latitude: float) -> None:
        site = enrolment.Site(Position.from_degrees(latitude, 0), enrolment.DEFAULT_MAX_REACH)
        self._key, enrolled = enrol(ca, site)
        self._certificate = RsuCertificate(enrolled.certificate)
        self._client = Client(backend.url, backend.pin, timeout=120)

    def record(self, held: HeldToken) -> bytes:
        """A true redemption of the token, for a new PC key."""
        now, public, nonce = int(time.time()), os.urandom(KEY_SIZE), os.urandom(NONCE_SIZE)
        claim = Claim.make(*held.unfold(), public, nonce, self._certificate, now)
        return backhaul.REDEMPTION_RECORD + Redemption(now, 3, self._certificate, claim).raw

    def call(self, path: str, document: Mapping[str, Any]) -> dict[str, Any]:
        body = cbor.encode(document)
        proof = backhaul.authorization(self._key, self._certificate, path, body, time.time())
        return self._client.post(path, body, proof)
