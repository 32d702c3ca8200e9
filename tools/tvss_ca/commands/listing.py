"""`tvss-ca list`."""

from __future__ import annotations

import argparse
from typing import Any

from tvss.pki.certificates import RsuCertificate
from tvss_ca.ca import Ca, Enrolment
from tvss_ca.service import ROLES, enrolments
from tvss_server import cli
from tvss_server.text import clean_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", choices=[f"{role}s" for role in ROLES])
    parser.add_argument("--name", help="only this one, with its earlier enrolments")
    parser.add_argument("--revoked", action="store_true", help="only those that are revoked")
    cli.add_common(parser)
    cli.add_limit(parser)


def run(args: argparse.Namespace) -> int:
    query = enrolments.select().where(
        enrolments.c.role == args.what[:-1],
        enrolments.c.name == clean_name(args.name) if args.name else ~enrolments.c.replaced,
    )
    if args.revoked:
        query = query.where(enrolments.c.revoked.is_not(None))
    query = query.order_by(enrolments.c.name, enrolments.c.replaced, enrolments.c.enrolled.desc())
    with Ca(args.home).reading() as session:
        rows = [_row(row, session.now) for row in session.connection.execute(query.limit(args.limit + 1))]
    return cli.show_rows(args, args.what, rows)


def _row(enrolment: Enrolment, now: float) -> dict[str, Any]:
    if enrolment.revoked is not None:
        state = "replaced" if enrolment.replaced else "revoked"
    else:
        state = "active" if now < enrolment.expires else "expired"
    row = {"name": enrolment.name, "number": enrolment.number, "state": state}
    row |= {name: getattr(enrolment, name) for name in ("enrolled", "expires", "revoked")}
    if enrolment.role == "rsu":
        certificate = RsuCertificate(enrolment.certificate)
        row["latitude"], row["longitude"] = certificate.position.degrees
        row |= {"max_reach": certificate.max_reach, "generation": certificate.generation}
    return row
