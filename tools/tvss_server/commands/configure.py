"""`configure`: running copies follow a change without a restart."""

from __future__ import annotations

import argparse

from tvss_server import cli
from tvss_server.database import read_state, record, write_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_settings(parser, cli.add_common(parser))


def run(args: argparse.Namespace) -> int:
    service = args.home.service
    with args.home.open_database().write() as connection:
        state = read_state(connection)
        for name, value in cli.given_settings(args).items():
            write_state(connection, **{name: value, f"longest_{name}": service.longest(state, name)})
            record(connection, args.home.clock(), cli.operator(), "configure", name, f"set to {value}")
        settings = service.settings_in(read_state(connection))
    return cli.show(args, settings)
