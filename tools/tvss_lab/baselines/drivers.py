"""What a baseline's OBU does on the road: begin attempts on a timer until one of them succeeds."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import AsyncIterator
from typing import NamedTuple

from tvss_lab.baselines import scms, secmace, tvss_tls
from tvss_lab.baselines.session import Session
from tvss_lab.baselines.site import OFFSET_BYTES, Site
from tvss_lab.channel.link import Link
from tvss_lab.channel.medium import Station
from tvss_lab.channel.processor import Processor

# The paper's. Each is taken to hold for one wait on the network, which is the kindest reading.
RSU_TIMEOUT = 0.03
CLOUD_TIMEOUT = 2.0


class Policy(NamedTuple):
    interval: float  # between attempts
    cloud_spacing: float  # the least time between handshakes with the cloud, or they would swamp the OBU
    stall: float  # a download that brings nothing for this long is given up
    resumes: bool  # whether an attempt keeps what earlier ones got: a ticket, part of a list


POLICIES = {
    "paper": Policy(interval=0.5, cloud_spacing=0.0, stall=CLOUD_TIMEOUT, resumes=False),
    "eager": Policy(interval=0.025, cloud_spacing=0.25, stall=0.1, resumes=True),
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
        self._prepare()

    async def drive(self, first_attempt: float) -> None:
        await self._clock.sleep_until(first_attempt)
        while self.done_at is None:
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
    async def _session(self, address: bytes, timeout: float) -> AsyncIterator[Session]:
        with contextlib.closing(self._site.testbed.network.connect(address)) as connection:
            connection.timeout = timeout
            await connection.established()
            if timeout == CLOUD_TIMEOUT:
                if self._clock.now < self._next_cloud_handshake:
                    raise ConnectionAbortedError
                self._next_cloud_handshake = self._clock.now + self._policy.cloud_spacing
            session = Session(connection, self._site.testbed.client_context, self.processor)
            await session.handshake()
            yield session


class TvssTlsDriver(Driver):
    def _prepare(self) -> None:
        self._vehicle = tvss_tls.Vehicle(self._site.testbed.authorities)
        self._rsu = self._site.at_rsu(self._radio, self._site.tvss_rsu)

    async def _fetch(self) -> None:
        async with self._session(self._rsu, RSU_TIMEOUT) as session:
            pc = await session.ask(self._vehicle.request)
        await self.processor.compute("accept", self._vehicle.accept, pc)


class SecmaceDriver(Driver):
    lead_in = 1.0  # TCP repeats a SYN after a second

    def _prepare(self) -> None:
        self._vehicle = secmace.Vehicle(self._site.testbed.authorities)
        self._ca = self._site.in_cloud(self._radio, self._site.secmace_ca)
        self._rsu = self._site.at_rsu(self._radio, self._site.secmace_rsu)
        self._request: bytes | None = None

    async def _fetch(self) -> None:
        if self._request is None or not self._policy.resumes:
            async with self._session(self._ca, CLOUD_TIMEOUT) as session:
                ticket = await session.ask(self._vehicle.ticket_request)
            self._request = await self.processor.compute("ticket", self._vehicle.pc_request, ticket)
        async with self._session(self._rsu, RSU_TIMEOUT) as session:
            pc = await session.ask(self._request)
        await self.processor.compute("accept", self._vehicle.accept, pc)


class ScmsDriver(Driver):
    lead_in = 1.0

    def _prepare(self) -> None:
        self._vehicle = scms.Vehicle(self._site.testbed.authorities)
        self._ra = self._site.in_cloud(self._radio, self._site.scms_ra)

    async def _fetch(self) -> None:
        async with self._session(self._ra, CLOUD_TIMEOUT) as session:
            receipt = await session.ask(self._vehicle.request)
            download = await session.ask(receipt)
        await self.processor.compute("unseal", self._vehicle.accept, download)


class ListDriver(Driver):
    """Downloads one list from the RSU, as all three systems do. `most` is the furthest it got."""

    def __init__(self, site: Site, link: Link, policy: Policy, size: int) -> None:
        self.most = 0
        self._size = size
        self._downloading = False
        super().__init__(site, link, policy)

    def _prepare(self) -> None:
        self._rsu = self._site.at_rsu(self._radio, functools.partial(self._site.list_server, self._size))

    async def attempt(self) -> None:
        if not self._downloading:
            await super().attempt()

    async def _fetch(self) -> None:
        async with self._session(self._rsu, RSU_TIMEOUT) as session:
            if self._downloading:
                raise ConnectionAbortedError
            self._downloading = True
            try:
                held = self.most if self._policy.resumes else 0
                await session.send(held.to_bytes(OFFSET_BYTES, "big"))
                session.connection.timeout = self._policy.stall
                while held < self._size:
                    held += len(await session.receive())
                    self.most = max(self.most, held)
            finally:
                self._downloading = False


PC_DRIVERS = {"tvss_tls": TvssTlsDriver, "secmace": SecmaceDriver, "scms": ScmsDriver}
