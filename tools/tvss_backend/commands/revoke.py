"""`tvss-backend revoke`."""

from __future__ import annotations

import argparse
import re

from tvss.errors import Refused, TvssError
from tvss.pki.message import MAX_PAYLOAD, MESSAGE_OVERHEAD, Message
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss_backend import cases, reports
from tvss_backend.backend import Backend
from tvss_backend.commands.cases import add_deciding, show_outcome
from tvss_server import cli
from tvss_server.text import clean_reason, read_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pcs", nargs="*", type=_pc_id, metavar="PC", help="a PC's id, in hexadecimal")
    parser.add_argument(
        "--message", action="append", default=[], metavar="FILE", help="a message signed under the PC"
    )
    add_deciding(parser)
    cli.add_common(parser)


def _pc_id(text: str) -> bytes:
    if not re.fullmatch(f"[0-9a-fA-F]{{{2 * PC_ID_SIZE}}}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not {2 * PC_ID_SIZE} hexadecimal digits")
    return bytes.fromhex(text)


def _message(backend: Backend, path: str) -> Message:
    raw = read_bytes(path, MESSAGE_OVERHEAD + MAX_PAYLOAD)
    try:
        return reports.read_message(backend, raw)
    except Refused as refusal:
        raise TvssError(f"{path} is not a message signed under one of this CA's PCs: {refusal}") from None


def run(args: argparse.Namespace) -> int:
    if not (args.pcs or args.message):
        raise TvssError("give at least one PC or --message")
    backend, reason = Backend(args.home), clean_reason(args.reason)
    suspects = [cases.trace_id(backend, pc_id) for pc_id in args.pcs]
    suspects += [cases.trace_signer(backend, _message(backend, path)) for path in args.message]
    with backend.database.write() as connection:
        ids = [cases.decide(backend, connection, s, "misbehaviour", cli.operator(), reason) for s in suspects]
    return show_outcome(args, backend, ids)
