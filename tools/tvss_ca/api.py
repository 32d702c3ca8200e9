"""The CA's routes. A caller is known before its body is read, but at the depot, where that is the proof."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Counter
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.tokengen import MAX_OVER_THE_AIR
from tvss.wire import cbor
from tvss.wire.backhaul import MAX_TOKEN_REQUESTS
from tvss_ca import enrolment, inquiries, invitations, poles, relay, revoke, stock, tokengen
from tvss_ca.ca import Ca, Enrolment, Session, describe
from tvss_ca.service import MAX_HORIZON
from tvss_ca.shares import Shares
from tvss_server import ca_api, web
from tvss_server.errors import Denied

MAX_BOX_BODY = 4096
MAX_BACKEND_BODY = 65_536

Document = Mapping[str, Any]


class Api:
    """Binds each route to the check of its caller and to its work."""

    def __init__(self, ca: Ca) -> None:
        self._ca = ca
        self._shares = Shares(ca.reload_keys().anchor.window_seconds)
        self._quotas = stock.Quotas()
        self._registry = registry = CollectorRegistry()
        self._tokens = Counter("tvss_ca_tokens", "Tokens given", registry=registry)
        self._blanks = Counter("tvss_ca_blanks", "Blanks given", registry=registry)
        self._refusals = Counter("tvss_ca_token_refusals", "Requests refused", ["reason"], registry=registry)

    def application(self) -> Starlette:
        handlers = {
            ca_api.ENROL: self._for_invited(self._enrol),
            ca_api.JOIN: self._for_invited(self._join),
            ca_api.DEPOT: self._depot,
            ca_api.CERTIFICATE: self._for_backend(self._certificate),
            ca_api.TOKENS: self._for_backend(self._relayed_tokens),
            ca_api.RENEW: self._for_backend(self._renew),
            ca_api.REVOKE: self._for_backend(self._revoke),
            ca_api.REVOCATIONS: self._for_backend(self._revocations),
            ca_api.REMIND: self._for_backend(self._remind),
            ca_api.REISSUE: self._for_backend(self._reissue),
            ca_api.COMPARE: self._for_backend(self._compare),
            ca_api.POLES: self._for_backend(self._poles),
            ca_api.STOCK: self._for_backend(self._stock),
            ca_api.OPEN: self._for_backend(self._open),
            ca_api.PEERS: self._for_backend(self._peers),
            ca_api.LEAVE: self._for_backend(self._leave, ca_api.MAX_BUNDLE + MAX_BOX_BODY),
            ca_api.COLLECT: self._for_backend(self._collect),
        }
        return web.application(self._ca.home, self._ca.database, handlers, self._check_health, self._registry)

    def _check_health(self) -> None:
        with self._ca.reading():
            pass

    def _authenticate(self, check: Callable[[Session, str], Enrolment], secret: str) -> Enrolment:
        with self._ca.reading() as session:
            return check(session, secret)

    def _for_invited(self, work: Callable[[str, Document], Document]) -> web.Handler:
        async def handler(request: Request) -> Document:
            code = web.bearer(request)
            await run_in_threadpool(self._authenticate, invitations.look_up, code)
            return await run_in_threadpool(work, code, await web.read_document(request, MAX_BOX_BODY))

        return handler

    def _for_backend(
        self, work: Callable[[Enrolment, Document], Document], limit: int = MAX_BACKEND_BODY
    ) -> web.Handler:
        async def handler(request: Request) -> Document:
            secret = web.bearer(request)
            backend = await run_in_threadpool(self._authenticate, invitations.authenticate_backend, secret)
            document = await web.read_document(request, limit)
            try:
                return await run_in_threadpool(work, backend, document)
            except Refused as refusal:
                raise Denied(422, refusal.reason.value) from None

        return handler

    def _enrol(self, code: str, document: Document) -> Document:
        role, public = enrolment.read_request(cbor.field(document, "request", str))
        with self._ca.writing() as session:
            return {
                "credential": enrolment.credential(session, invitations.redeem(session, code, role, public))
            }

    def _join(self, code: str, document: Document) -> Document:
        public, digest = cbor.field(document, "public", bytes), cbor.field(document, "secret_digest", bytes)
        if len(public) != KEY_SIZE or len(digest) != KEY_SIZE:
            raise cbor.CborError(f"'public' and 'secret_digest' are {KEY_SIZE} bytes each")
        with self._ca.writing() as session:
            return _certified(session, invitations.join(session, code, public, digest))

    async def _depot(self, request: Request) -> Document:
        sealed = cbor.field(await web.read_document(request, MAX_BOX_BODY), "request", bytes)
        try:
            return {"parts": await run_in_threadpool(self._grant, sealed, MAX_HORIZON)}
        except Refused as refusal:
            status = 400 if refusal.reason in (Reason.MALFORMED, Reason.UNKNOWN_VERSION) else 401
            raise Denied(status, f"this is not a token request for this CA ({refusal})") from None

    def _relayed_tokens(self, _backend: Enrolment, document: Document) -> Document:
        grants = []
        for sealed in web.bounded_list(document, "requests", MAX_TOKEN_REQUESTS):
            try:
                grants.append(self._grant(sealed, MAX_OVER_THE_AIR))
            except (Refused, Denied):
                grants.append([])
        return {"grants": grants}

    def _grant(self, sealed: bytes, at_most: int) -> list[bytes]:
        try:
            grant = tokengen.answer(self._ca, sealed, at_most, self._shares)
        except Refused as refusal:
            self._refusals.labels(refusal.reason.value).inc()
            raise
        except Denied:
            self._refusals.labels(Reason.OVERLOAD.value).inc()
            raise
        if grant.refusal:
            self._refusals.labels(grant.refusal.value).inc()
        self._tokens.inc(len(grant.windows))
        return grant.parts

    def _certificate(self, backend: Enrolment, _document: Document) -> Document:
        with self._ca.writing() as session:
            return _certified(session, enrolment.renew(session, session.by_number(backend.number) or backend))

    def _renew(self, _backend: Enrolment, document: Document) -> Document:
        presented = RsuCertificate(cbor.field(document, "certificate", bytes))
        with self._ca.writing() as session:
            return _certified(session, enrolment.renew_rsu(session, presented))

    def _revoke(self, backend: Enrolment, document: Document) -> Document:
        token, cause = cbor.field(document, "token", bytes), _cause(document)
        with self._ca.writing() as session:
            return {"receipt": revoke.revoke_token(session, token, describe("backend", backend.name), cause)}

    def _revocations(self, backend: Enrolment, document: Document) -> Document:
        with self._ca.reading() as session:
            page = revoke.feed(session, web.natural(document, "after")) | {"poles": poles.newest(session)}
            page["peers"] = relay.count_peers(session, backend.number)
        ca_keys = session.authority.anchor.raw_keys[web.natural(document, "ca_keys") :]
        return {**page, "ca_keys": ca_keys, "time": int(session.now)}

    def _poles(self, _backend: Enrolment, document: Document) -> Document:
        after, called = web.natural(document, "after"), cbor.list_field(document, "called", int)
        if len(called) > ca_api.MAX_POLES or not all(0 <= number < 1 << 32 for number in called):
            raise cbor.CborError(f"'called' is not up to {ca_api.MAX_POLES} numbers of RSUs")
        with self._ca.writing() if called else self._ca.reading() as session:
            poles.note_first_calls(session, called)
            return {"entries": poles.feed(session, after)}

    def _remind(self, backend: Enrolment, document: Document) -> Document:
        receipts = web.bounded_list(document, "receipts", ca_api.MAX_REVOCATIONS)
        with self._ca.writing() as session:
            revoke.remind(session, receipts, describe("backend", backend.name))
        return {}

    def _reissue(self, backend: Enrolment, document: Document) -> Document:
        token = cbor.field(document, "token", bytes)
        return {"token": inquiries.reissue(self._ca, token, describe("backend", backend.name))}

    def _compare(self, backend: Enrolment, document: Document) -> Document:
        token = cbor.field(document, "token", bytes)
        rivals = web.bounded_list(document, "rivals", ca_api.MAX_RIVALS)
        with self._ca.writing() as session:
            return {"revoked": inquiries.compare(session, token, rivals, describe("backend", backend.name))}

    def _stock(self, _backend: Enrolment, document: Document) -> Document:
        reply, blanks = stock.deliver(self._ca, cbor.field(document, "request", bytes), self._quotas)
        self._blanks.inc(blanks)
        return {"reply": reply}

    def _open(self, backend: Enrolment, document: Document) -> Document:
        issuer = RsuCertificate(cbor.field(document, "issuer", bytes))
        pc = web.natural(document, "window"), cbor.field(document, "subject", bytes)
        actor = describe("backend", backend.name)
        seller, openings = inquiries.open_record(self._ca, issuer, *pc, actor, _cause(document))
        return {"rsu": seller, "openings": [opening.raw for opening in openings]}

    def _peers(self, backend: Enrolment, _document: Document) -> Document:
        with self._ca.reading() as session:
            return {"peers": relay.peers(session, backend.number)}

    def _leave(self, backend: Enrolment, document: Document) -> Document:
        label, sealed = cbor.field(document, "label", bytes), cbor.field(document, "sealed", bytes)
        if len(label) != ca_api.LABEL_SIZE or len(sealed) > ca_api.MAX_BUNDLE:
            raise cbor.CborError(
                f"'label' is {ca_api.LABEL_SIZE} bytes, and 'sealed' at most {ca_api.MAX_BUNDLE}"
            )
        with self._ca.writing() as session:
            relay.leave(session, backend.number, web.natural(document, "peer"), label, sealed)
        return {}

    def _collect(self, backend: Enrolment, document: Document) -> Document:
        with self._ca.reading() as session:
            return relay.collect(session, web.natural(document, "peer"), backend.number)


def _cause(document: Document) -> str:
    cause = cbor.field(document, "cause", str)
    if cause not in ca_api.CAUSES:
        raise cbor.CborError(f"'cause' is none of {', '.join(ca_api.CAUSES)}")
    return cause


def _certified(session: Session, holder: Enrolment) -> Document:
    return {"certificate": holder.certificate, "ca_keys": session.authority.anchor.raw_keys}
