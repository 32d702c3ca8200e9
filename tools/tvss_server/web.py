"""What both APIs share: bounded CBOR calls, errors, health and metrics.

Nothing here logs a request: a caller's address beside a time would tell where a vehicle was.
"""

from __future__ import annotations

import asyncio
import hmac
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from tvss.errors import TvssError
from tvss.wire import cbor
from tvss.wire.backhaul import CONTENT_TYPE
from tvss_server.database import Database
from tvss_server.errors import Denied
from tvss_server.home import METRICS_TOKEN, Home

BODY_SECONDS = 60  # a full upload over a slow cellular link
_COMPLAIN_SECONDS = 60

Handler = Callable[[Request], Awaitable[Mapping[str, Any]]]

_log = logging.getLogger(__name__)


class Complaints:
    """Logs a fault that lasts once a minute, and not once a try."""

    def __init__(self) -> None:
        self._next = 0.0

    def add(self, where: str, error: Exception) -> None:
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + _COMPLAIN_SECONDS
            _log.error("%s: %s", where, error, exc_info=None if isinstance(error, TvssError) else error)


def bearer(request: Request) -> str:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise Denied(401, "this route needs an Authorization: Bearer header")
    return secret.strip()


async def read_body(request: Request, limit: int) -> bytes:
    too_long = Denied(413, f"the body is longer than {limit} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_long

    async def collect() -> bytes:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_long
        return bytes(body)

    try:
        return await asyncio.wait_for(collect(), BODY_SECONDS)
    except (asyncio.TimeoutError, ClientDisconnect):
        raise Denied(408, "the body did not arrive in time") from None


async def read_document(request: Request, limit: int) -> dict[str, Any]:
    return cbor.decode(await read_body(request, limit), limit)


def bounded_list(document: Mapping[str, Any], name: str, limit: int) -> list[bytes]:
    values = cbor.list_field(document, name, bytes)
    if len(values) > limit:
        raise Denied(413, f"'{name}' holds more than {limit} items")
    return values


def natural(document: Mapping[str, Any], name: str) -> int:
    value = cbor.field(document, name, int)
    if not 0 <= value < 1 << 63:
        raise cbor.CborError(f"'{name}' is out of range")
    return value


def _reply(status: int, document: Mapping[str, Any]) -> Response:
    return Response(cbor.encode(document), status, media_type=CONTENT_TYPE)


def application(
    home: Home,
    database: Database,
    handlers: Mapping[str, Handler],
    check_health: Callable[[], object],
    registry: CollectorRegistry,
) -> Starlette:
    database.limit_waits()
    token = home.read(METRICS_TOKEN).strip()
    complaints = Complaints()
    ProcessCollector(registry=registry)
    calls = Counter("tvss_requests", "Calls answered", ["route", "status"], registry=registry)
    seconds = Histogram("tvss_request_seconds", "Time to answer a call", ["route"], registry=registry)

    def route(path: str, handler: Handler) -> Route:
        async def endpoint(request: Request) -> Response:
            started = time.perf_counter()
            try:
                response = _reply(200, await handler(request))
            except Denied as error:
                response = _reply(error.status, {"error": str(error)})
            except cbor.CborError as error:
                response = _reply(400, {"error": f"malformed body: {error}"})
            except Exception as error:
                complaints.add(path, error)
                status = 503 if isinstance(error, TvssError) else 500
                response = _reply(status, {"error": "the server cannot answer now; its log says why"})
            calls.labels(path, response.status_code).inc()
            seconds.labels(path).observe(time.perf_counter() - started)
            return response

        return Route(path, endpoint, methods=["POST"])

    async def health(_request: Request) -> Response:
        try:
            await run_in_threadpool(check_health)
            await run_in_threadpool(database.check_writable)
        except TvssError as error:
            complaints.add("/health", error)
            return JSONResponse({"status": "unavailable"}, 503)
        return JSONResponse({"status": "ok"})

    async def metrics(request: Request) -> Response:
        if not hmac.compare_digest(bearer(request).encode(), token):
            raise Denied(401, "that is not the metrics token")
        return Response(await run_in_threadpool(generate_latest, registry), media_type=CONTENT_TYPE_LATEST)

    async def refuse(_request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return _reply(error.status_code, {"error": error.detail.lower()})
        return _reply(getattr(error, "status", 503), {"error": str(error)})

    routes = [route(*item) for item in handlers.items()]
    app = Starlette(
        routes=[*routes, Route("/health", health), Route("/metrics", metrics)],
        exception_handlers={HTTPException: refuse, Denied: refuse},
    )
    app.router.redirect_slashes = False
    return app
