"""`tvss-backend init`."""

from __future__ import annotations

import argparse

from tvss_backend import ca_link
from tvss_backend.backend import Keys
from tvss_backend.commands import join, shard, status
from tvss_server import cli
from tvss_server.client import Client
from tvss_server.database import record, write_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_init(parser)
    shard.add_shards(parser)
    join.add_ca(parser, required=True)


def run(args: argparse.Namespace) -> int:
    client = Client(args.ca, args.pin)
    with args.home.creating(args.database) as database:
        shard.set_up(args, database)
        answer = ca_link.join(client, Keys.load_or_make(args.home), args.code)
        cli.make_transport_secrets(args)
        with database.write() as connection:
            ca_link.adopt(connection, answer)
            settings = args.home.service.settings_in(cli.given_settings(args))
            write_state(connection, ca_url=client.url, ca_pin=client.pin, **settings)
            record(connection, args.home.clock(), cli.operator(), "init", client.url, "")
    return status.run(args)
