"""`tvss-ca tokens`: TokenGen by files."""

from __future__ import annotations

import argparse

from tvss.errors import Refused, TvssError
from tvss.pki.armour import armour, find_armoured
from tvss.pki.tokengen import check_request
from tvss.wire import cbor
from tvss_ca import tokengen
from tvss_ca.ca import Ca
from tvss_ca.commands.sign import MAX_REQUEST_FILE
from tvss_server import cli
from tvss_server.text import read_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("request", metavar="FILE", help="from `tvss tokens request`; - is standard input")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    text = read_text(args.request, MAX_REQUEST_FILE)
    try:
        grant = tokengen.answer(Ca(args.home), find_armoured("token-request", text, check_request))
    except Refused as refusal:
        raise TvssError(
            f"{args.request} is not a token request for this CA ({refusal}); `tvss tokens request` prints one"
        ) from None
    text = armour("grant", cbor.encode({"parts": grant.parts}))
    refused = grant.refusal.value if grant.refusal else None
    first = grant.windows.start if grant.windows else None
    cli.show(
        args,
        {
            "tokens": len(grant.windows),
            "first_window": first,
            "refusal": refused,
            "renewed": grant.renewed,
            "grant": text,
        },
        text,
    )
    if refused:
        raise TvssError(f"the vehicle gets no tokens: {refused}; the grant tells it so")
    return 0
