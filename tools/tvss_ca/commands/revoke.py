"""`tvss-ca revoke`."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_ca import revoke
from tvss_ca.ca import Ca, Session, describe
from tvss_ca.service import ROLES
from tvss_server import cli
from tvss_server.service import whole_number
from tvss_server.text import clean_name, clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("role", choices=ROLES)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument(
        "--number",
        type=whole_number(1, (1 << 31) - 1),
        action="append",
        default=[],
        help="an RSU by the number that a backend shows, even one that a restore has lost",
    )
    parser.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    if not (args.names or args.number) or (args.number and args.role != "rsu"):
        raise TvssError("give at least one NAME or, for an RSU, --number")
    reason = clean_reason(args.reason)
    with Ca(args.home).writing() as session:
        rows = [_by_name(session, args.role, clean_name(name), reason) for name in args.names]
        rows += [_by_number(session, args.role, number, reason) for number in args.number]
    return cli.show_rows(args, "revocations", rows)


def _by_name(session: Session, role: str, name: str, reason: str) -> dict[str, object]:
    if withdrawn := revoke.withdraw_codes(session, role, name):
        session.audit(cli.operator(), "withdraw", describe(role, name), reason)
    if enrolment := session.by_name(role, name):
        return _by_number(session, role, enrolment.number, reason)
    if not withdrawn:
        raise TvssError(f"there is no {describe(role, name)}, so nothing was revoked; see `tvss-ca list`")
    return {"name": name, "number": None, "outcome": "code withdrawn"}


def _by_number(session: Session, role: str, number: int, reason: str) -> dict[str, object]:
    enrolment = session.by_number(number)
    if enrolment and enrolment.role != role:
        raise TvssError(f"number {number} is not an RSU's, so nothing was revoked")
    outcome = "revoked" if revoke.revoke(session, number, cli.operator(), reason) else "revoked already"
    return {"name": enrolment.name if enrolment else None, "number": number, "outcome": outcome}
