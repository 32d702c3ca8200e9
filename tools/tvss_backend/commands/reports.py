"""`tvss-backend reports`."""

from __future__ import annotations

import argparse
from pathlib import Path

from tvss_backend import decisions, reports
from tvss_backend.backend import Backend
from tvss_backend.bsm import UNITS
from tvss_backend.commands.cases import add_deciding, show_outcome
from tvss_server import cli
from tvss_server.home import write_private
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
    show = action("show", "show one report's evidence", _show)
    show.add_argument("id", metavar="ID")
    show.add_argument(
        "--save", type=Path, metavar="FILE", help="write the accused message, for `revoke --message`"
    )
    accept = action("accept", "revoke the vehicles that these reports name", _accept)
    accept.add_argument("ids", nargs="+", metavar="ID")
    add_deciding(accept)
    for other in (
        action("dismiss", "close these reports and do nothing", _dismiss),
        action("reopen", "take a dismissal back, so that these reports can be decided again", _reopen),
    ):
        other.add_argument("ids", nargs="+", metavar="ID")
        other.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")


def run(args: argparse.Namespace) -> int:
    return int(args.work(args, Backend(args.home)))


def _list(args: argparse.Namespace, backend: Backend) -> int:
    with backend.database.read() as connection:
        rows = connection.execute(reports.oldest_first(args.all).limit(args.limit + 1))
        return cli.show_rows(args, "reports", [reports.summary(stored) for stored in rows])


def _show(args: argparse.Namespace, backend: Backend) -> int:
    stored = reports.find(backend, args.id)
    report = reports.with_evidence(backend, stored)
    if args.save:
        write_private(args.save, reports.accused_message(backend, stored).raw)
    if not args.json and (evidence := report.get("evidence")):
        evidence["psid"] = None if evidence["psid"] is None else hex(evidence["psid"])
        for name, unit in UNITS.items() if (claims := evidence.get("bsm")) else ():
            claims[name] = "unavailable" if claims[name] is None else f"{claims[name]} {unit}"
    return cli.show(args, report)


def _accept(args: argparse.Namespace, backend: Backend) -> int:
    return show_outcome(
        args, backend, decisions.accept(backend, args.ids, cli.operator(), clean_reason(args.reason))
    )


def _dismiss(args: argparse.Namespace, backend: Backend) -> int:
    ids = decisions.dismiss(backend, args.ids, cli.operator(), clean_reason(args.reason))
    return cli.show_rows(args, "reports", [{"id": id, "state": "dismissed"} for id in ids])


def _reopen(args: argparse.Namespace, backend: Backend) -> int:
    ids = decisions.reopen(backend, args.ids, cli.operator(), clean_reason(args.reason))
    return cli.show_rows(args, "reports", [{"id": id, "state": "open"} for id in ids])
