"""The console's files and routes. They serve its own page alone, and may change with it."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from tvss.errors import Refused, TvssError
from tvss_backend import cases, decisions, faults, fleet, reports, roster, summary
from tvss_backend.backend import Backend
from tvss_server import cli, web
from tvss_server.commands.audit import entries
from tvss_server.errors import Denied, Unavailable
from tvss_server.text import clean_reason

PAGE = 50  # rows
MAX_BODY = 16_384

Document = Mapping[str, Any]


class Extras(NamedTuple):
    """What the operator has added to the page."""

    tiles: str = ""  # a tile server's URL template
    attribution: str = ""
    names: Mapping[str, str] = {}  # of RSUs, by number; only the CA knows them


class Console:
    """Reads the database, and decides through the very functions that the commands use."""

    def __init__(self, backend: Backend, extras: Extras) -> None:
        self._backend = backend
        self._extras = extras

    def application(self) -> Starlette:
        views = {
            "status": self._status,
            "names": lambda _query: self._extras.names,
            "rsus": self._rsus,
            "reports": self._reports,
            "report": self._report,
            "cases": self._cases,
            "audit": self._audit,
        }
        routes = [
            *(_route(f"/api/{name}", view, "GET") for name, view in views.items()),
            _route("/api/decide", self._decide, "POST"),
            _route("/api/unflag", self._unflag, "POST"),
            Mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR)),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
        return Starlette(routes=routes)

    def _status(self, _query: Document) -> Document:
        return {
            **summary.counts(self._backend, fleet.rsu_rows(self._backend)),
            "tiles": self._extras.tiles,
            "attribution": self._extras.attribution,
            "now": self._backend.clock(),
            "actor": cli.operator(),
        }

    def _rsus(self, _query: Document) -> Document:
        return {"rows": fleet.rsu_rows(self._backend)}

    def _page(self, query: Document, select: sa.Select[Any], show: Callable[[Any], Document]) -> Document:
        page = query.get("page", "0")
        if not (page.isascii() and page.isdigit() and len(page) < 9):
            raise TvssError("the page is not a number")
        with self._backend.database.read() as connection:
            found = connection.execute(select.offset(int(page) * PAGE).limit(PAGE + 1)).all()
        return {"rows": [show(row) for row in found[:PAGE]], "more": len(found) > PAGE}

    def _reports(self, query: Document) -> Document:
        return self._page(query, reports.oldest_first(), reports.summary)

    def _report(self, query: Document) -> Document:
        self._backend.refresh()
        return reports.with_evidence(self._backend, reports.find(self._backend, query.get("id", "")))

    def _cases(self, query: Document) -> Document:
        return self._page(query, cases.newest_first(), cases.describe)

    def _audit(self, query: Document) -> Document:
        return self._page(query, entries(query.get("subject", "").strip()), lambda row: row._asdict())

    def _decide(self, body: Document) -> Document:
        ids, reason, action = body.get("ids"), body.get("reason"), body.get("action")
        is_whole = isinstance(ids, list) and ids and all(isinstance(text, str) for text in (*ids, reason))
        if not is_whole or action not in ("accept", "dismiss"):
            raise TvssError("a decision needs reports, a reason, and accept or dismiss")
        self._backend.refresh()
        decide = decisions.accept if action == "accept" else decisions.dismiss
        return {"ids": decide(self._backend, body["ids"], cli.operator(), clean_reason(body["reason"]))}

    def _unflag(self, body: Document) -> Document:
        number, reason = body.get("number"), body.get("reason")
        if not (type(number) is int and 0 <= number <= roster.MAX_NUMBER and isinstance(reason, str)):
            raise TvssError("clearing a flag needs an RSU's number and a reason")
        return {"rows": faults.unflag(self._backend, [number], cli.operator(), clean_reason(reason))}


async def _arguments(request: Request) -> Document:
    if request.method != "POST":
        return request.query_params
    try:
        body = json.loads(await web.read_body(request, MAX_BODY))
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise TvssError("the body is not a JSON object")
    return body


def _route(path: str, work: Callable[[Document], Document], method: str) -> Route:
    async def endpoint(request: Request) -> Response:
        try:
            status, answer = 200, await run_in_threadpool(work, await _arguments(request))
        except Denied as error:
            status, answer = error.status, {"error": str(error)}
        except (TvssError, Refused) as error:
            status, answer = 503 if isinstance(error, Unavailable) else 400, {"error": str(error)}
        return Response(json.dumps(answer, separators=(",", ":")), status, media_type="application/json")

    return Route(path, endpoint, methods=[method])
