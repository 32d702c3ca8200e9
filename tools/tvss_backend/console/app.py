"""The console's files and routes. They serve its own page alone, and may change with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from tvss.errors import Refused, TvssError
from tvss_backend import cases, decisions, faults, fleet, poles, pulse, reports, roster, service, summary
from tvss_backend.backend import Backend
from tvss_backend.console.calls import Calls, Document
from tvss_backend.console.changes import Changes
from tvss_server import cli
from tvss_server.commands.audit import entries
from tvss_server.database import audit, count
from tvss_server.errors import Unavailable
from tvss_server.text import clean_reason

PAGE = 50  # rows

_DECISIONS = {"accept": decisions.accept, "dismiss": decisions.dismiss, "reopen": decisions.reopen}


class Extras(NamedTuple):
    """What the operator has added to the page."""

    tiles: str = ""  # a tile server's URL template
    attribution: str = ""
    names: Mapping[str, str] = {}  # of RSUs, by number, for a CA that is too old to send them


class Console:
    """Reads the database, and decides through the very functions that the commands use."""

    def __init__(self, backend: Backend, extras: Extras) -> None:
        self._backend = backend
        self._extras = extras
        self._changes = Changes()

    def application(self) -> Starlette:
        views = {
            "setup": self._setup,
            "status": self._status,
            "reports": self._reports,
            "evidence": self._evidence,
            "cases": self._cases,
            "audit": self._audit,
        }
        deeds = {
            "decide": self._decide,
            "unflag": self._unflag,
            "retire": self._retire,
            "reinstate": self._reinstate,
        }
        calls = Calls()
        routes = [
            *(calls.route(f"/api/{name}", view, "GET") for name, view in views.items()),
            *(calls.route(f"/api/{name}", deed, "POST") for name, deed in deeds.items()),
            Mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR)),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ]
        return Starlette(routes=routes, middleware=[Middleware(GZipMiddleware, compresslevel=3)])

    def _setup(self, _query: Document) -> Document:
        conditions = {name: condition._asdict() for name, condition in fleet.CONDITIONS.items()}
        return {**self._extras._asdict(), "actor": cli.operator(), "conditions": conditions}

    def _status(self, query: Document) -> Document:
        """What every view shows. Each of them names RSUs."""
        rsus = fleet.rsu_rows(self._backend)
        return {
            "now": self._backend.clock(),
            "troubles": pulse.troubles(self._backend),
            **summary.counts(self._backend, rsus),
            "changes": self._changes.since(query.get("since", ""), rsus),
        }

    def _page(self, query: Document, select: sa.Select[Any], show: Callable[[Any], Document]) -> Document:
        page = query.get("page", "0")
        if not (page.isascii() and page.isdigit() and len(page) < 9):
            raise TvssError("the page is not a number")
        with self._backend.database.read() as connection:
            found = connection.execute(select.offset(int(page) * PAGE).limit(PAGE + 1)).all()
        return {"rows": [show(row) for row in found[:PAGE]], "more": len(found) > PAGE}

    def _reports(self, query: Document) -> Document:
        return self._page(query, reports.oldest_first(), reports.summary)

    def _evidence(self, query: Document) -> Document:
        self._backend.refresh()
        return {id: self._one_report(id) for id in query.get("ids", "").split(",")[: 2 * PAGE]}

    def _one_report(self, id: str) -> Document:
        """One that cannot be read must not hide the others, and can still be dismissed."""
        shown: dict[str, Any] = {}
        try:
            stored = reports.find(self._backend, id)
            with self._backend.database.read() as connection:
                shown = reports.summary(stored)
                shown["alike"] = count(connection, service.reports, decisions.alike(stored))
                shown["decision"] = (
                    None if stored.state == "open" else decisions.latest(connection, stored.id)
                )
            return shown | reports.with_evidence(self._backend, stored)
        except Unavailable:
            raise
        except (TvssError, Refused) as error:
            return shown | {"error": str(error)}

    def _cases(self, query: Document) -> Document:
        select, table = cases.newest_first(), service.cases
        if id := query.get("id", ""):
            if not (id.isascii() and id.isalnum()):
                raise TvssError("that is not the id of a case")
            this = table.alias()
            standing_for = sa.select(sa.func.coalesce(this.c.merged_into, this.c.id)).where(this.c.id == id)
            select = table.select().where(table.c.id.in_(standing_for))
        return self._page(query, select, cases.describe)

    def _audit(self, query: Document) -> Document:
        select = entries(search=query.get("search", "").strip(), also=_names_the_rsu)
        return self._page(query, select, lambda row: row._asdict())

    def _decide(self, body: Document) -> Document:
        ids, action = body.get("ids"), str(body.get("action"))
        if not (isinstance(ids, list) and ids and all(isinstance(id, str) for id in ids)):
            raise TvssError("a decision needs reports")
        if action not in _DECISIONS:
            raise TvssError(f"a decision is one of {', '.join(_DECISIONS)}")
        self._backend.refresh()
        return {"ids": _DECISIONS[action](self._backend, ids, *_signed(body))}

    def _unflag(self, body: Document) -> Document:
        seen = body.get("seen")
        if not (isinstance(seen, dict) and all(type(total) is int for total in seen.values())):
            raise TvssError("clearing a flag needs the faults that were shown")
        return {"cleared": faults.unflag_seen(self._backend, _rsu(body), seen, *_signed(body))}

    def _retire(self, body: Document) -> Document:
        poles.retire(self._backend, [_rsu(body)], *_signed(body))
        return {}

    def _reinstate(self, body: Document) -> Document:
        poles.reinstate(self._backend, [_rsu(body)], *_signed(body))
        return {}


def _names_the_rsu(word: str) -> sa.ColumnElement[bool]:
    """An entry has an RSU's number, and the page shows its name."""
    pole = service.poles.c
    is_about_it = (audit.c.subject + ",").startswith("rsu " + sa.cast(pole.number, sa.Text) + ",")
    has_the_name = sa.exists().where(pole.name.icontains(word, autoescape=True), is_about_it)
    return audit.c.subject.startswith("rsu ") & has_the_name


def _rsu(body: Document) -> int:
    number = body.get("number")
    if type(number) is not int or not 0 <= number <= roster.MAX_NUMBER:
        raise TvssError("this needs an RSU's number")
    return number


def _signed(body: Document) -> tuple[str, str]:
    """Who acts and why, for the audit log."""
    reason = body.get("reason")
    return cli.operator(), clean_reason(reason if isinstance(reason, str) else "")
