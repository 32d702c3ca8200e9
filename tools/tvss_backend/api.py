"""The backend's routes, as `tvss.wire.backhaul` lays them down."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from anyio import CapacityLimiter, to_thread
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.tokengen import REQUEST_SIZE
from tvss.wire import backhaul, cbor
from tvss.wire.health import Health
from tvss.wire.list_frames import MAX_PARTS
from tvss_backend import roster
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink, adopt
from tvss_backend.merging import Merger
from tvss_backend.metrics import Gauges
from tvss_backend.polls import Holdings, Polls, check_can_sign
from tvss_backend.service import redemptions, rsus
from tvss_backend.uploads import Upload
from tvss_server import ca_api, web
from tvss_server.client import Rejected
from tvss_server.errors import Denied, Unavailable
from tvss_server.postgresql import touch_partitions

MAX_SMALL_BODY = 32_768
CA_CALLS_AT_ONCE = 16
MAX_WAITING_FOR_CA = 256

_LAPSED = (Reason.CA_KEY_RETIRED, Reason.CERTIFICATE_EXPIRED, Reason.CERTIFICATE_TOO_EARLY)
# What a retired RSU has sold can still convict a clone, and it needs its keys to seal that.
_OPEN_TO_RETIRED = (backhaul.RECORDS, backhaul.SEALED, backhaul.STOCK)

Document = Mapping[str, Any]


class Api:
    """Authenticates each call as an RSU's."""

    def __init__(self, backend: Backend, link: CaLink) -> None:
        self._backend = backend
        self._link = link
        self._roster = roster.Roster(backend)
        self.polls = Polls(backend, self._roster)
        self._merger = Merger(backend.database)
        self._records_allowed = roster.Allowance(roster.RECORDS_PER_SECOND, roster.RECORD_BURST)
        self._sealed_allowed = roster.Allowance(roster.SEALED_PER_SECOND, roster.RECORD_BURST)
        self._relays_allowed = roster.Allowance(roster.TOKEN_REQUESTS_PER_SECOND, roster.TOKEN_REQUEST_BURST)
        # Calls to the CA have their own threads, so that a CA that hangs cannot stall uploads and lists.
        self._ca_threads = CapacityLimiter(CA_CALLS_AT_ONCE)

    def application(self) -> Starlette:
        self._backend.registry.register(Gauges(self._backend))
        handlers = {
            backhaul.RECORDS: self._records,
            backhaul.SEALED: self._records,
            backhaul.STOCK: self._stock,
            backhaul.LISTS: self._lists,
            backhaul.TOKENS: self._tokens,
            backhaul.RENEW: self._renew,
        }
        backend = self._backend
        return web.application(backend.home, backend.database, handlers, self._check_health, backend.registry)

    async def _authenticate(
        self, request: Request, limit: int, despite: tuple[Reason, ...] = ()
    ) -> tuple[RsuCertificate, Document]:
        try:
            proof = backhaul.Proof.parse(request.headers.get("authorization", ""))
            self._roster.admit(proof.certificate, despite)
            body = await web.read_body(request, limit)
            proof.check(request.scope["path"], body, self._backend.clock())
        except Refused as refusal:
            hint = "; check the RSU's clock" if refusal.reason is Reason.REQUEST_STALE else ""
            raise Denied(401, f"this route needs an RSU's proof: {refusal}{hint}") from None
        rsu, path, document = proof.certificate, request.scope["path"], cbor.decode(body, limit)
        if not self._roster.is_entered(rsu):
            await run_in_threadpool(self._enter, rsu, path)
        self._backend.contacts.note_call(rsu.number)
        if "health" in document:
            self._backend.contacts.note_health(rsu.number, Health.read(document["health"]))
        elif path == backhaul.LISTS:
            self._backend.contacts.note_health(rsu.number, None)
        if path not in _OPEN_TO_RETIRED:
            self._roster.check_in_service(rsu)
        return rsu, document

    def _enter(self, rsu: RsuCertificate, path: str) -> None:
        try:
            self._roster.enter(rsu)
        except Unavailable:
            if path in (backhaul.RECORDS, backhaul.SEALED):  # nothing else needs to be stored
                raise

    async def _records(self, request: Request) -> Document:
        rsu, document = await self._authenticate(request, backhaul.MAX_BODY)
        records = web.bounded_list(document, "records", backhaul.MAX_RECORDS)
        self._records_allowed.spend(rsu, len(records), self._backend.clock())
        if sealed := sum(record.startswith(backhaul.SEALED_RECORD) for record in records):
            self._sealed_allowed.spend(rsu, sealed, self._backend.clock())
        if document.get("online") is True and not self._roster.is_noted(rsu, rsus.c.serves_online):
            await run_in_threadpool(self._roster.note, rsu, rsus.c.serves_online)  # before its records count
        if records:
            await Upload(self._backend, self._roster, rsu).take(records, self._merger)
        return {}

    async def _lists(self, request: Request) -> Document:
        rsu, document = await self._authenticate(request, MAX_SMALL_BODY)
        held = Holdings(
            web.natural(document, "tbl"),
            cbor.field(document, "pcrl", bytes),
            web.natural(document, "ca_keys"),
            web.bounded_list(document, "parts", MAX_PARTS) if "parts" in document else None,
            cbor.field(document, "notice", bytes) if "notice" in document else None,
            cbor.optional_field(document, "blanks", bytes),
        )
        wait = document.get("wait")
        if not isinstance(wait, (int, float)) or not wait >= 0:
            raise cbor.CborError("'wait' is missing or is not a number of seconds")
        return await self.polls.answer(rsu, held, min(wait, backhaul.MAX_WAIT))

    def _check_health(self) -> None:
        check_can_sign(self._backend.refresh(), self._backend.clock())
        with self._backend.database.read() as connection:
            touch_partitions(connection, redemptions)

    async def _tokens(self, request: Request) -> Document:
        rsu, document = await self._authenticate(request, MAX_SMALL_BODY)
        requests = web.bounded_list(document, "requests", backhaul.MAX_TOKEN_REQUESTS)
        self._relays_allowed.spend(rsu, len(requests), self._backend.clock())
        # The CA gets the sealed requests alone: nothing of which RSU heard them.
        relayed = {"requests": [sealed if len(sealed) == REQUEST_SIZE else b"" for sealed in requests]}
        return await self._with_ca(lambda: self._link.call(ca_api.TOKENS, relayed))

    async def _stock(self, request: Request) -> Document:
        rsu, document = await self._authenticate(request, MAX_SMALL_BODY)
        self._relays_allowed.spend(rsu, 1, self._backend.clock())
        relayed = {"request": cbor.field(document, "request", bytes)}
        try:
            return await self._with_ca(lambda: self._link.call(ca_api.STOCK, relayed))
        except Rejected as rejection:
            if rejection.status == 404:
                raise Denied(409, "the CA is of an earlier release, and has no stock to give") from None
            if rejection.status == 422:
                raise Denied(422, f"the CA cannot read this order: {rejection.text}") from None
            raise

    async def _renew(self, request: Request) -> Document:
        rsu, _ = await self._authenticate(request, MAX_SMALL_BODY, _LAPSED)
        self._relays_allowed.spend(rsu, 1, self._backend.clock())

        def renew() -> Document:
            answer = self._link.call(ca_api.RENEW, {"certificate": rsu.raw})
            renewed = RsuCertificate(answer["certificate"])
            if renewed.generation >= len(self._backend.view.anchor.keys):  # or we would refuse its next call
                with self._backend.database.write() as connection:
                    adopt(connection, {"ca_keys": answer["ca_keys"]})
                self._backend.refresh()
            self._enter(renewed, backhaul.RENEW)
            return answer

        return await self._with_ca(renew)

    async def _with_ca(self, work: Callable[[], Document]) -> Document:
        if self._ca_threads.statistics().tasks_waiting >= MAX_WAITING_FOR_CA:
            raise Denied(503, "too many calls are waiting for the CA")
        try:
            return await to_thread.run_sync(work, limiter=self._ca_threads)
        except Rejected as rejection:
            if rejection.status in (403, 409):  # about the RSU, not about us
                raise Denied(rejection.status, rejection.text) from None
            raise
