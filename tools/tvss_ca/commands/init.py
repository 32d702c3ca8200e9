"""`tvss-ca init`."""

from __future__ import annotations

import argparse
import os

from tvss.errors import TvssError
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss.pki.authority import Authority
from tvss_ca import keys
from tvss_ca.commands import status
from tvss_server import cli
from tvss_server.database import record, write_state
from tvss_server.home import KEYS
from tvss_server.service import DAY, whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_init(parser)
    parser.add_argument(
        "--window",
        type=whole_number(1, DAY),
        default=DEFAULT_WINDOW_SECONDS,
        metavar="SECONDS",
        help="how long a pseudonym lasts, which can never be changed; default %(default)s",
    )


def run(args: argparse.Namespace) -> int:
    with args.home.creating(args.database) as database:
        if (args.home.path / KEYS).exists():
            raise TvssError(f"{args.home.path / KEYS} exists; if no CA ever used it, remove it and try again")
        cli.make_transport_secrets(args)
        keys.save(args.home, Authority.create(args.window, os.urandom))
        with database.write() as connection:
            write_state(connection, generations=1, **args.home.service.settings_in(cli.given_settings(args)))
            record(connection, args.home.clock(), cli.operator(), "init", "key 0", "")
    return status.run(args)
