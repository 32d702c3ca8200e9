"""The paper's testbed on the emulated channel: an RSU, its LTE router and two cloud servers."""

from __future__ import annotations

import contextlib
import functools
import random
from collections.abc import Awaitable, Callable

from tvss_lab.evaluate.baselines import scms, secmace, tls, tvss_tls
from tvss_lab.evaluate.baselines.keys import Authorities, require
from tvss_lab.evaluate.baselines.session import Session
from tvss_lab.evaluate.channel import backhaul
from tvss_lab.evaluate.channel.clock import Tasks
from tvss_lab.evaluate.channel.medium import Medium, Receiver, Station
from tvss_lab.evaluate.channel.processor import Processor, Tariff
from tvss_lab.evaluate.channel.tcp import Connection, Network, Path, Route

LIST_RECORD_BYTES = 10240  # divides every list size that is measured
OFFSET_BYTES = 4

Service = Callable[[Session], Awaitable[None]]


class Testbed:
    """What all trials share. Boxes are charged at the board's speed, and the cloud at this machine's."""

    def __init__(self, network: Network, slowdown: float) -> None:
        self.network = network
        self.clock = network.clock
        self.box_tariff = Tariff(slowdown)
        self.cloud_tariff = Tariff(1.0)
        self.authorities = Authorities()
        self.client_context = tls.client_context(self.authorities.tls_root)
        self.server_context = tls.server_context(self.authorities.tls_root)


class Site:
    """One trial's air, servers and connections."""

    def __init__(self, testbed: Testbed, rng: random.Random, lte_rtt: float) -> None:
        self.testbed = testbed
        self.clock = testbed.clock
        self.tasks = Tasks()
        self.medium = Medium(self.clock, rng)
        self.rsu = Processor(self.clock, testbed.box_tariff)
        self.issuing_seconds = 0.0  # the RSU's time on PCs, without TLS
        self._radio = Station(self.medium)
        self._cloud = Processor(self.clock, testbed.cloud_tariff)
        pipe = functools.partial(backhaul.Pipe, self.clock, rng)
        self._uplink, self._downlink = (pipe(lte_rtt, backhaul.LTE_BITS_PER_SECOND) for _ in range(2))
        self._data_centre = pipe(backhaul.DATA_CENTRE_RTT, backhaul.DATA_CENTRE_BITS_PER_SECOND)
        self._addresses: list[bytes] = []

    def at_rsu(self, vehicle: Station, service: Service) -> bytes:
        """The address at which this vehicle finds a service on the RSU."""
        return self._route(
            lambda packet, deliver: vehicle.unicast(packet, self._radio, deliver),
            lambda packet, deliver: self._radio.unicast(packet, vehicle, deliver),
            service,
            self.rsu,
        )

    def in_cloud(self, vehicle: Station, service: Service) -> bytes:
        def up(packet: bytes, deliver: Receiver) -> None:
            vehicle.unicast(packet, self._radio, lambda heard: self._uplink.send(heard, deliver))

        def down(packet: bytes, deliver: Receiver) -> None:
            self._downlink.send(packet, lambda routed: self._radio.unicast(routed, vehicle, deliver))

        return self._route(up, down, service, self._cloud)

    def close(self) -> None:
        for address in self._addresses:
            self.testbed.network.remove_route(address)
        self.tasks.close()

    async def tvss_rsu(self, session: Session) -> None:
        self.issuing_seconds += await self._answer(session, self.rsu, tvss_tls.issue_pc)

    async def secmace_rsu(self, session: Session) -> None:
        self.issuing_seconds += await self._answer(session, self.rsu, secmace.issue_pc)

    async def secmace_ca(self, session: Session) -> None:
        await self._answer(session, self._cloud, secmace.issue_ticket)

    async def scms_ca(self, session: Session) -> None:
        await self._answer(session, self._cloud, scms.issue_pc)

    async def scms_ra(self, session: Session) -> None:
        testbed = self.testbed
        request = await session.receive()
        receipt, order = await self._cloud.compute("register", scms.register, testbed.authorities, request)
        await session.send(receipt)
        # The CA's work overlaps the receipt's round trip, so it costs the vehicle nothing.
        address = self._route(self._data_centre.send, self._data_centre.send, self.scms_ca, self._cloud)
        with contextlib.closing(testbed.network.connect(address)) as connection:
            await connection.established()
            ca = Session(connection, testbed.client_context, self._cloud)
            await ca.handshake()
            download = await ca.ask(order)
        require(await session.receive() == receipt, "no such download")
        await session.send(download)

    async def list_server(self, size: int, session: Session) -> None:
        offset = int.from_bytes(await session.receive(), "big")
        for start in range(offset, size, LIST_RECORD_BYTES):
            await session.send(bytes(min(LIST_RECORD_BYTES, size - start)))

    async def _answer(
        self, session: Session, processor: Processor, issue: Callable[[Authorities, bytes], bytes]
    ) -> float:
        request = await session.receive()
        before = processor.spent
        answer = processor.run(issue.__module__, issue, self.testbed.authorities, request)
        cost = processor.spent - before
        await self.clock.sleep_until(processor.free_at)
        await session.send(answer)
        return cost

    def _route(self, up: Path, down: Path, service: Service, processor: Processor) -> bytes:
        async def serve(connection: Connection) -> None:
            with contextlib.closing(connection), contextlib.suppress(ConnectionError, TimeoutError):
                session = Session(connection, self.testbed.server_context, processor)
                await session.handshake()
                await service(session)
                await connection.receive()  # the client closes first

        route = Route(up, down, lambda connection: self.tasks.start(serve(connection)))
        self._addresses.append(self.testbed.network.add_route(route))
        return self._addresses[-1]
