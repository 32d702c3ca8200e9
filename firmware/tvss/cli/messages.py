"""`tvss sign`, `verify`, `send`, `listen` and `report`: the client's calls, from a shell."""

from __future__ import annotations

import argparse
import json
import sys
from itertools import islice

from tvss.cli.options import add_config, add_reconnect, positive, some_seconds
from tvss.client import Client, Message, Reason, Refused, TvssError
from tvss.wire.control import MAX_SIZE
from tvss.wire.wsmp import parse_psid

_ADVICE = {
    Reason.NO_PSEUDONYM: "this box holds no PC for now; only a vehicle that an RSU has served does",
    Reason.PC_REVOKED: "its signer has been revoked; on that vehicle, see `tvss status`",
    Reason.NO_POSITION: "this box does not know where it is; see `tvss status`",
    Reason.SEND_FAILED: "the radio is down, or the daemon away; see `tvss status`",
    Reason.TOO_LONG: "`sign` takes 65536 bytes, `send` 2302, and a report's note 255",
    Reason.PSEUDONYM_CHANGED: "make the payload anew, for the one that `tvss status` shows",
    Reason.OVERLOAD: "too many are waiting already",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    command = parser.prog.split()[-1]
    if command in ("verify", "listen"):
        parser.add_argument("--json", action="store_true", help="print a line of JSON, with bytes in hex")
        parser.add_argument("--rsus", action="store_true", help="take RSUs' messages too")
    if command in ("sign", "send"):
        parser.add_argument("--pseudonym", metavar="ID", help="refuse if this is no longer the pseudonym")
    if command == "send":
        parser.add_argument("--psid", type=psid, help="give it this signed type, in hex")
        parser.add_argument("--urgent", action="store_true", help="do not wait for the pseudonym's beat")
        parser.add_argument(
            "--lifetime",
            type=float,
            metavar="SECONDS",
            help="how long it may wait under the EU's limits (default: 2)",
        )
    if command == "listen":
        parser.add_argument("--psid", type=psid, action="append", help="only this type, in hex; repeatable")
        parser.add_argument("--count", type=positive(int), metavar="N", help="stop after N messages")
        parser.add_argument("--timeout", type=some_seconds, metavar="SECONDS", help="stop after this silence")
        add_reconnect(parser)
    if command == "report":
        parser.add_argument("--note", default="", help="what was wrong with it, for the operator")


def run(args: argparse.Namespace) -> int:
    with Client.from_config(args.config) as box:
        if args.command == "listen":
            return _listen(box, args)
        data = sys.stdin.buffer.read(MAX_SIZE)
        try:
            if args.command == "sign":
                write_out(box.sign(data, pseudonym=args.pseudonym))
            elif args.command == "verify":
                message = box.verify(data, rsus=args.rsus)
                write_out(_json_line(message) if args.json else message.payload)
            elif args.command == "send":
                box.send(
                    data, psid=args.psid, pseudonym=args.pseudonym, urgent=args.urgent, lifetime=args.lifetime
                )
            else:
                box.report(data, args.note.encode(errors="replace").decode())
        except Refused as refusal:
            raise TvssError(explain(refusal)) from None
    return 0


def psid(text: str) -> int:
    """An argparse type."""
    try:
        return parse_psid(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not {error}") from None


def explain(refusal: Refused) -> str:
    advice = f" ({_ADVICE[refusal.reason]})" if refusal.reason in _ADVICE else ""
    return f"refused: {refusal}{advice}"


def _listen(box: Client, args: argparse.Namespace) -> int:
    heard = 0
    listener = box.listen(args.timeout, psids=args.psid, rsus=args.rsus, reconnect=args.reconnect)
    for message in islice(listener, args.count):
        heard += 1
        if message.missed and not args.json:
            print(f"tvss: missed {message.missed} messages, by reading too slowly", file=sys.stderr)
        write_out(_json_line(message) if args.json else _text_line(message))
    if args.count and heard < args.count:
        raise TvssError(f"heard {heard} of {args.count} messages")
    return 0


def _json_line(message: Message) -> bytes:
    in_hex = {"payload": message.payload.hex(), "signed": message.signed.hex()}
    fields = {**message._asdict(), **vars(message), **in_hex}
    return json.dumps(fields).encode() + b"\n"


def _text_line(message: Message) -> bytes:
    """A stranger chose the payload, so whatever could steer a terminal is escaped."""
    text = message.payload.removesuffix(b"\n").decode(errors="backslashreplace")
    shown = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
    sender = message.pseudonym or f"rsu-{message.rsu}"
    return f"{sender} {shown}\n".encode()


def write_out(data: bytes) -> None:
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as out:  # leaves nothing to fail again at exit
            out.write(data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TvssError(f"cannot write to standard output: {error.strerror}") from None
