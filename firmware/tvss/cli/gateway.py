"""`tvss gateway`. Each flag takes the place of an option in the config's `gateway` section."""

from __future__ import annotations

import argparse

from tvss.cli.options import add_config
from tvss.config.file import load_settings
from tvss.gateway.options import GatewayOptions
from tvss.gateway.relay import Gateway
from tvss.host.log import Log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--listen", metavar="HOST:PORT", help="where datagrams come in (default: 127.0.0.1:1516)"
    )
    parser.add_argument("--forward", metavar="HOST:PORT", help="where each verified payload goes")
    parser.add_argument("--forward-rsu", metavar="HOST:PORT", help="where RSUs' payloads go instead")
    parser.add_argument(
        "--peer", action="append", metavar="ADDRESS", help="an address or network that may send; repeatable"
    )
    parser.add_argument("--raw", action="store_true", default=None, help="a datagram is the payload itself")
    parser.add_argument("--psid", help="the type of raw payloads, in hex (default: 0x20)")
    parser.add_argument("--check", action="store_true", help="check the settings, and stop")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    flags = {**vars(args), "peers": args.peer and " ".join(args.peer)}
    given = {name: flags[name] for name in settings.gateway._fields if flags.get(name) is not None}
    options = GatewayOptions.read(settings.gateway._replace(**given))
    if not args.check:
        Gateway(options, settings.main.control_socket, Log("tvss gateway")).run()
    return 0
