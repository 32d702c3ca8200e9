"""`tvss-backend join`."""

from __future__ import annotations

import argparse

from tvss_backend import ca_link
from tvss_backend.backend import Backend
from tvss_backend.commands import status
from tvss_server import ca_api, cli
from tvss_server.client import Client
from tvss_server.database import record, write_state


def add_ca(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument("--ca", required=required, metavar="URL", help="such as https://ca.example.org:8440")
    parser.add_argument("--pin", required=required, metavar="HEX", help="the CA's, from `tvss-ca status`")
    parser.add_argument("--code", required=required, help="from `tvss-ca invite backend NAME`")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    add_ca(parser, required=False)


def run(args: argparse.Namespace) -> int:
    backend = Backend(args.home)
    client = Client(args.ca or backend.view.state["ca_url"], args.pin or backend.view.state["ca_pin"])
    if args.code:
        answer = ca_link.join(client, backend.keys, args.code)
    else:
        answer = client.call(ca_api.CERTIFICATE, {}, f"Bearer {backend.keys.ca_secret}")
    with backend.database.write() as connection:
        ca_link.adopt(connection, answer)
        write_state(connection, ca_url=client.url, ca_pin=client.pin)
        record(connection, args.home.clock(), cli.operator(), "join", client.url, "")
    return status.run(args)
