"""`tvss-backend rsus`: the longest silent come first."""

from __future__ import annotations

import argparse

from tvss.pki.certificates import RsuCertificate
from tvss_backend.backend import Backend
from tvss_backend.service import rsus
from tvss_server import cli


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)
    parser.add_argument("--flagged", action="store_true", help="only those with a fault against them")


def run(args: argparse.Namespace) -> int:
    backend, shown = Backend(args.home), []
    query = rsus.select().order_by(rsus.c.last_contact.nulls_first(), rsus.c.number).limit(args.limit + 1)
    with backend.database.read() as connection:
        for row in connection.execute(query.where(rsus.c.faults > 0) if args.flagged else query):
            certificate = RsuCertificate(row.certificate)
            state = "active" if backend.clock() < certificate.not_after else "expired"
            shown.append(
                {
                    "number": row.number,
                    "state": "revoked" if row.number in backend.view.revoked_rsus else state,
                    "last_contact": row.last_contact,
                    **dict(zip(("latitude", "longitude"), certificate.position.degrees)),
                    "expires": certificate.not_after,
                    "faults": row.faults,
                    "last_fault": row.last_fault,
                }
            )
    return cli.show_rows(args, "rsus", shown)
