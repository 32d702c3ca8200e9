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
    for flag, purpose in (
        ("--listen", "where datagrams come in (default: 127.0.0.1:1516)"),
        ("--listen-reports", "where programs report a payload as misbehaviour"),
        ("--forward", "where each verified payload goes"),
        ("--forward-rsu", "where RSUs' payloads go instead"),
        ("--notify", "where each change of pseudonym is told"),
    ):
        parser.add_argument(flag, metavar="HOST:PORT", help=purpose)
    parser.add_argument(
        "--peer", action="append", metavar="ADDRESS", help="an address or network that may send; repeatable"
    )
    parser.add_argument("--raw", action="store_true", default=None, help="a datagram is the payload itself")
    parser.add_argument("--psid", help="the type of raw payloads, in hex (default: 0x20)")
    parser.add_argument(
        "--no-rewrite-ids",
        dest="rewrite_ids",
        action="store_false",
        default=None,
        help="leave the ids in payloads to the program",
    )
    parser.add_argument(
        "--rsu-only", action="append", metavar="PSID", help="a type that only an RSU may send; repeatable"
    )
    parser.add_argument("--check", action="store_true", help="check the settings, and stop")


def run(args: argparse.Namespace) -> int:
    settings, log = load_settings(args.config), Log("tvss gateway")
    lists = {"peers": args.peer, "rsu_only": args.rsu_only}
    flags = {**vars(args), **{name: words and " ".join(words) for name, words in lists.items()}}
    given = {name: flags[name] for name in settings.gateway._fields if flags.get(name) is not None}
    options = GatewayOptions.read(settings.gateway._replace(**given))
    if args.check:
        for place in (*options.inlets, *options.outlets):
            if place.address is None:
                log.warning(f"'{place.option}': {place.unresolved}")
    else:
        Gateway(options, settings.main, log).run()
    return 0
