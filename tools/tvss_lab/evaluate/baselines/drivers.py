"""What a baseline's OBU does on the road: begin attempts on a timer until one of them succeeds."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import AsyncIterator
from typing import NamedTuple

from tvss_lab.evaluate.baselines import scms, secmace, tvss_tls
from tvss_lab.evaluate.baselines.session import Session
from tvss_lab.evaluate.baselines.site import OFFSET_BYTES, Site
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.channel.medium import Station
from tvss_lab.evaluate.channel.processor import Processor
from tvss_lab.evaluate.channel.tcp import Connection

# The paper's. Each is taken to hold for one wait on the network, which is the kindest reading.
RSU_TIMEOUT = 0.03
CLOUD_TIMEOUT = 2.0
STALL_TIMEOUT = 2.0  # of a download: TCP recovers from a fade sooner than a new connection would


class Policy(NamedTuple):
    """How a baseline retries."""

    interval: float  # between attempts
    cloud_spacing: float  # the least time between handshakes with the cloud, or they would swamp the OBU
    resumes: bool  # whether an attempt keeps what earlier ones got: a ticket, part of a list


POLICIES = {
    "paper": Policy(interval=0.5, cloud_spacing=0.0, resumes=False),
    "eager": Policy(interval=0.025, cloud_spacing=0.25, resumes=True),
}


class Driver:
    """One vehicle. `done_at` is when it first held what it came for."""

    lead_in = 0.0  # how long before a contact an attempt may begin and still succeed

    def __init__(self, site: Site, link: Link, policy: Policy) -> None:
        self.done_at: float | None = None
        self.processor = Processor(site.clock, site.testbed.box_tariff)
        self._site = site
        self._clock = site.clock
        self._policy = policy
        self._radio = Station(site.medium, link)
        self._next_cloud_handshake = -math.inf
        self._with_rsu = False
        self._prepare()

    async def drive(self, first_attempt: float) -> None:
        await self._clock.sleep_until(first_attempt)
        while self.done_at is None:
            if not self._with_rsu:  # a second handshake would only slow the first
                self._site.tasks.start(self.attempt())
            await self._clock.sleep_until(self._clock.now + self._policy.interval)

    async def attempt(self) -> None:
        with contextlib.suppress(ConnectionError, TimeoutError):
            await self._fetch()
            if self.done_at is None:
                self.done_at = self._clock.now

    def _prepare(self) -> None:
        raise NotImplementedError

    async def _fetch(self) -> None:
        raise NotImplementedError

    @contextlib.asynccontextmanager
    async def _rsu_session(self, address: bytes) -> AsyncIterator[Session]:
        with contextlib.closing(self._site.testbed.network.connect(address)) as connection:
            connection.timeout = RSU_TIMEOUT
            await connection.established()
            if self._with_rsu:
                raise ConnectionAbortedError
            self._with_rsu = True
            try:
                yield await self._secure(connection)
            finally:
                self._with_rsu = False

    @contextlib.asynccontextmanager
    async def _cloud_session(self, address: bytes) -> AsyncIterator[Session]:
        with contextlib.closing(self._site.testbed.network.connect(address)) as connection:
            connection.timeout = CLOUD_TIMEOUT
            await connection.established()
            if self._clock.now < self._next_cloud_handshake:
                raise ConnectionAbortedError
            self._next_cloud_handshake = self._clock.now + self._policy.cloud_spacing
            yield await self._secure(connection)

    async def _secure(self, connection: Connection) -> Session:
        session = Session(connection, self._site.testbed.client_context, self.processor)
        await session.handshake()
        return session


class TvssTlsDriver(Driver):
    """Takes a token to the RSU."""

    def _prepare(self) -> None:
        self._vehicle = tvss_tls.Vehicle(self._site.testbed.authorities)
        self._rsu = self._site.at_rsu(self._radio, self._site.tvss_rsu)

    async def _fetch(self) -> None:
        async with self._rsu_session(self._rsu) as session:
            pc = await session.ask(self._vehicle.request)
        await self.processor.compute("accept", self._vehicle.accept, pc)


class SecmaceDriver(Driver):
    """Fetches a ticket from the cloud, and takes it to the RSU."""

    lead_in = 1.0  # TCP repeats a SYN after a second

    def _prepare(self) -> None:
        self._vehicle = secmace.Vehicle(self._site.testbed.authorities)
        self._ca = self._site.in_cloud(self._radio, self._site.secmace_ca)
        self._rsu = self._site.at_rsu(self._radio, self._site.secmace_rsu)
        self._request: bytes | None = None

    async def _fetch(self) -> None:
        if self._request is None or not self._policy.resumes:
            async with self._cloud_session(self._ca) as session:
                ticket = await session.ask(self._vehicle.ticket_request)
            self._request = await self.processor.compute("ticket", self._vehicle.pc_request, ticket)
        async with self._rsu_session(self._rsu) as session:
            pc = await session.ask(self._request)
        await self.processor.compute("accept", self._vehicle.accept, pc)


class ScmsDriver(Driver):
    """Asks the cloud for a PC, and downloads it."""

    lead_in = 1.0

    def _prepare(self) -> None:
        self._vehicle = scms.Vehicle(self._site.testbed.authorities)
        self._ra = self._site.in_cloud(self._radio, self._site.scms_ra)

    async def _fetch(self) -> None:
        async with self._cloud_session(self._ra) as session:
            receipt = await session.ask(self._vehicle.request)
            download = await session.ask(receipt)
        await self.processor.compute("unseal", self._vehicle.accept, download)


class ListDriver(Driver):
    """Downloads one list from the RSU, as all three systems do. `most` is the furthest it got."""

    def __init__(self, site: Site, link: Link, policy: Policy, size: int) -> None:
        self.most = 0
        self._size = size
        super().__init__(site, link, policy)

    def _prepare(self) -> None:
        self._rsu = self._site.at_rsu(self._radio, functools.partial(self._site.list_server, self._size))

    async def _fetch(self) -> None:
        async with self._rsu_session(self._rsu) as session:
            held = self.most if self._policy.resumes else 0
            await session.send(held.to_bytes(OFFSET_BYTES, "big"))
            session.connection.timeout = STALL_TIMEOUT
            while held < self._size:
                held += len(await session.receive())
                self.most = max(self.most, held)


PC_DRIVERS = {"tvss_tls": TvssTlsDriver, "secmace": SecmaceDriver, "scms": ScmsDriver}
