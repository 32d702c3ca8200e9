"""`tvss-backend reports`."""

from __future__ import annotations

import argparse
from typing import Any

from tvss.pki.message import Message
from tvss.pki.region import distance
from tvss_backend import reports
from tvss_backend.backend import Backend
from tvss_backend.commands.cases import add_deciding, show_outcome
from tvss_backend.service import reports as table
from tvss_server import cli
from tvss_server.text import clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def action(name: str, summary: str, work: object) -> argparse.ArgumentParser:
        subparser = actions.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(work=work)
        cli.add_common(subparser)
        return subparser

    listing = action("list", "list the open reports, oldest first", _list)
    listing.add_argument("--all", action="store_true", help="those that are decided too")
    cli.add_limit(listing)
    action("show", "show one report's evidence", _show).add_argument("id", metavar="ID")
    accept = action("accept", "revoke the vehicles that these reports name", _accept)
    accept.add_argument("ids", nargs="+", metavar="ID")
    add_deciding(accept)
    dismiss = action("dismiss", "close these reports and do nothing", _dismiss)
    dismiss.add_argument("ids", nargs="+", metavar="ID")
    dismiss.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")


def run(args: argparse.Namespace) -> int:
    return int(args.work(args, Backend(args.home)))


def _summary(stored: reports.Stored) -> dict[str, Any]:
    row = {name: getattr(stored, name) for name in ("id", "opened", "kind", "state", "rsu")}
    return {**row, "pc": stored.pc_id.hex()}


def _list(args: argparse.Namespace, backend: Backend) -> int:
    query = table.select().order_by(table.c.opened, table.c.id).limit(args.limit + 1)
    with backend.database.read() as connection:
        rows = connection.execute(query if args.all else query.where(table.c.state == "open"))
        return cli.show_rows(args, "reports", [_summary(stored) for stored in rows])


def _signer(backend: Backend, message: Message) -> dict[str, Any]:
    issuer = message.pseudonym.issuer.number
    result = {"pc": message.pseudonym.id.hex(), "time": message.time, "issuer": issuer}
    return {**result, "issuer_revoked": issuer in backend.view.revoked_rsus}


def _show(args: argparse.Namespace, backend: Backend) -> int:
    stored = reports.find(backend, args.id)
    result = _summary(stored)
    if stored.kind == "distance":
        first, second = both = reports.halves(stored)
        result["metres"] = round(distance(first.rsu.position, second.rsu.position))
        result["seconds"] = abs(first.time - second.time)
        result["redemptions"] = [
            {
                "time": r.time,
                "rsu": r.rsu.number,
                **dict(zip(("latitude", "longitude"), r.rsu.position.degrees)),
            }
            for r in both
        ]
        return cli.show(args, result)
    report, suspect = reports.read(backend, stored.evidence), reports.suspect(backend, stored)
    payload = report.evidence.payload
    result["note"] = report.note
    result["redemption"] = "forged" if suspect.is_forged else "found" if suspect.redemption else "missing"
    result["reporter"] = _signer(backend, report.reporter)
    result["evidence"] = {
        **_signer(backend, report.evidence),
        "text": payload.decode(errors="replace"),
        "hex": payload.hex(),
    }
    return cli.show(args, result)


def _accept(args: argparse.Namespace, backend: Backend) -> int:
    return show_outcome(
        args, backend, reports.accept(backend, args.ids, cli.operator(), clean_reason(args.reason))
    )


def _dismiss(args: argparse.Namespace, backend: Backend) -> int:
    ids = reports.dismiss(backend, args.ids, cli.operator(), clean_reason(args.reason))
    return cli.show_rows(args, "reports", [{"id": id, "state": "dismissed"} for id in ids])
