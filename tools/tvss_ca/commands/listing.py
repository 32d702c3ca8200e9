"""`tvss-ca list`."""

from __future__ import annotations

import argparse
from typing import Any

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.pki.region import Position
from tvss_ca import enrolment, invitations
from tvss_ca.ca import Ca, Enrolment
from tvss_ca.service import ROLES, codes, enrolments
from tvss_server import cli
from tvss_server.database import count
from tvss_server.service import delay
from tvss_server.text import clean_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", choices=[*(f"{role}s" for role in ROLES), "codes"])
    parser.add_argument("--name", help="only this one, with its earlier enrolments")
    parser.add_argument("--search", metavar="TEXT", help="only names that hold this text, in either case")
    parser.add_argument("--revoked", action="store_true", help="only those that are revoked")
    parser.add_argument(
        "--expiring",
        type=delay,
        metavar="TIME",
        help="only those that have expired or will within this time, such as 30d; the soonest first",
    )
    parser.add_argument("--count", action="store_true", help="print only how many there are")
    cli.add_common(parser)
    cli.add_limit(parser)


def run(args: argparse.Namespace) -> int:
    is_codes = args.what == "codes"
    table, describe = (codes, _code) if is_codes else (enrolments, _enrolment)
    with Ca(args.home).reading() as session:
        wanted = _codes(args, session.now) if is_codes else _enrolments(args, session.now)
        if args.name:
            wanted.append(table.c.name == clean_name(args.name))
        if args.search:
            wanted.append(table.c.name.icontains(clean_name(args.search), autoescape=True))
        if args.count:
            total = count(session.connection, table, *wanted)
            return cli.show(args, {"count": total}, str(total))
        order = [table.c.expires] * (args.expiring is not None) + [table.c.name]
        ties = [codes.c.expires] if is_codes else [enrolments.c.replaced, enrolments.c.enrolled.desc()]
        query = table.select().where(*wanted).order_by(*order, *ties).limit(args.limit + 1)
        rows = [describe(row, session.now) for row in session.connection.execute(query)]
    return cli.show_rows(args, args.what, rows)


def _enrolments(args: argparse.Namespace, now: float) -> list[sa.ColumnElement[bool]]:
    wanted = [enrolments.c.role == args.what[:-1]]
    if not args.name:
        wanted.append(~enrolments.c.replaced)
    if args.revoked:
        wanted.append(enrolments.c.revoked.is_not(None))
    if args.expiring is not None:
        wanted.append(enrolment.ends_by(now + args.expiring))
    return wanted


def _codes(args: argparse.Namespace, now: float) -> list[sa.ColumnElement[bool]]:
    if args.revoked:
        raise TvssError("a withdrawn code is deleted; `tvss-ca audit` shows who withdrew it")
    soon = [] if args.expiring is None else [codes.c.expires <= int(now) + args.expiring]
    return [invitations.is_pending(now), *soon]


def _code(code: sa.Row[Any], _now: float) -> dict[str, Any]:
    """Never the code itself, which the CA does not keep."""
    degrees = (None, None) if code.latitude is None else Position(code.latitude, code.longitude).degrees
    row = {name: getattr(code, name) for name in ("name", "role", "expires", "actor", "replaces")}
    return {**row, **dict(zip(("latitude", "longitude"), degrees))}


def _enrolment(box: Enrolment, now: float) -> dict[str, Any]:
    if box.revoked is not None:
        state = "replaced" if box.replaced else "revoked"
    elif box.retired is not None:
        state = "retired"
    else:
        state = "active" if now < box.expires else "expired"
    row = {"name": box.name, "number": box.number, "state": state}
    row |= {name: getattr(box, name) for name in ("enrolled", "expires", "revoked")}
    if box.role == "rsu":
        certificate = RsuCertificate(box.certificate)
        row["latitude"], row["longitude"] = certificate.position.degrees
        row |= {
            "max_reach": certificate.max_reach,
            "generation": certificate.generation,
            "retired": box.retired,
        }
    return row
