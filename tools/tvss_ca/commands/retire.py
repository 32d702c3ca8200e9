"""`tvss-ca retire`."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_ca import poles
from tvss_ca.ca import Ca, Enrolment, Session, describe
from tvss_server import cli
from tvss_server.text import clean_name, clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="NAME", help="an RSU that is destroyed, or in your hands")
    parser.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    reason, rows = clean_reason(args.reason), []
    with Ca(args.home).writing() as session:
        for name in args.names:
            rsu = enrolled_rsu(session, name)
            if poles.retire(session, rsu, cli.operator(), reason):
                outcome = "retired"
            else:
                outcome = "retired already" if rsu.revoked is None else "revoked already"
            rows.append({"name": rsu.name, "number": rsu.number, "outcome": outcome})
    return cli.show_rows(args, "rsus", rows)


def enrolled_rsu(session: Session, name: str) -> Enrolment:
    rsu = session.by_name("rsu", name := clean_name(name))
    if rsu is None:
        raise TvssError(
            f"there is no {describe('rsu', name)}, so nothing was changed; see `tvss-ca list rsus`"
        )
    return rsu
