"""`tvss-ca withdraw`: cancels codes, and leaves any enrolment as it is."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_ca import revoke
from tvss_ca.ca import Ca, describe
from tvss_ca.commands import options
from tvss_ca.service import ROLES
from tvss_server import cli
from tvss_server.text import clean_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("role", choices=ROLES)
    parser.add_argument("names", nargs="+", metavar="NAME")
    parser.add_argument("--reason", metavar="TEXT", help="for the audit log")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    rows = []
    with Ca(args.home).writing() as session:
        for name in dict.fromkeys(map(clean_name, args.names)):
            subject, codes = describe(args.role, name), revoke.withdraw_codes(session, args.role, name)
            if not codes:
                raise TvssError(f"{subject} has no unused code, so none was withdrawn; see `list codes`")
            session.audit(cli.operator(), "withdraw", subject, options.reason(args))
            rows.append({"name": name, "codes": codes})
    return cli.show_rows(args, "withdrawals", rows)
