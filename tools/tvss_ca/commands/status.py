"""`tvss-ca status`."""

from __future__ import annotations

import argparse

import sqlalchemy as sa

from tvss_ca import enrolment, invitations
from tvss_ca.ca import Ca
from tvss_ca.keys import FIRST_DECOY
from tvss_ca.service import ROLES, codes, enrolments, revocations
from tvss_server import cli
from tvss_server.database import count
from tvss_server.service import DAY
from tvss_server.tls import pin_of

# Each renews itself well before this, so whatever is counted has failed to.
SOON = {"vehicle": 30 * DAY, "rsu": 7 * DAY, "backend": 7 * DAY}

add_arguments = cli.add_common


def run(args: argparse.Namespace) -> int:
    ca = Ca(args.home)
    with ca.reading() as session:
        live = sa.select(enrolments.c.role, sa.func.count()).where(enrolment.IN_SERVICE)
        enrolled = {row[0]: row[1] for row in session.connection.execute(live.group_by(enrolments.c.role))}
        revoked = count(session.connection, revocations, revocations.c.number < FIRST_DECOY)
        pending = count(session.connection, codes, invitations.is_pending(session.now))
        expiring = {
            f"{role}s": count(
                session.connection,
                enrolments,
                enrolments.c.role == role,
                enrolment.ends_by(session.now + soon),
            )
            for role, soon in SOON.items()
        }
    anchor = session.authority.anchor
    keys = [
        {
            "generation": key.generation,
            "signing": key.signing.hex(),
            "retires": min(
                (later.retires_earlier_at for later in anchor.keys[key.generation + 1 :]), default=None
            ),
        }
        for key in anchor.keys
    ]
    result = {
        "dir": str(args.home.path),
        "database": ca.database.name,
        "pin": pin_of(args.home),
        "window_seconds": anchor.window_seconds,
        **{f"{role}s": enrolled.get(role, 0) for role in ROLES},
        "revocations": revoked,
        "codes": pending,
        "expiring": expiring,
        "settings": session.settings,
        "keys": keys,
    }
    return cli.show(args, result)
