"""`tvss stored`: the messages that the gateway repeats. It works whether or not the gateway runs."""

from __future__ import annotations

import argparse
import json
import sys

from tvss.cli.options import add_config
from tvss.config.file import load_settings
from tvss.errors import TvssError
from tvss.gateway.ids.envelopes import Contents
from tvss.host.clock import utc
from tvss.storage.repeat_store import RepeatStore, StoredMessage

_ROW = "{:<12}  {:<10}  {:<6}  {:>5}  {:>7}  {:<23}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", choices=("list", "remove"), default="list")
    parser.add_argument("ids", nargs="*", metavar="ID", help="those to remove; any start of an id will do")
    add_config(parser)
    parser.add_argument("--all", action="store_true", help="remove every one")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with payloads in hex")


def run(args: argparse.Namespace) -> int:
    if bool(args.ids) + args.all != (args.action == "remove"):
        raise TvssError("use `stored list`, `stored remove ID...` or `stored remove --all`")
    state_dir = load_settings(args.config).main.state_dir
    store = RepeatStore(state_dir, lambda text: print(f"tvss: {text}", file=sys.stderr))
    messages = store.messages()
    if args.ids:
        messages = {id: messages[id] for id in [_find(start, messages) for start in args.ids]}
    if args.action == "remove":
        for id in messages:
            store.remove(id)
    if args.json:
        rows = [
            {"id": id, "psid": m.psid, "type": _type(m), **m.schedule._asdict(), "payload": m.payload.hex()}
            for id, m in messages.items()
        ]
        print(json.dumps({"removed" if args.action == "remove" else "stored": rows}, indent=2))
    elif args.action == "remove":
        print(f"removed {', '.join(messages) or 'nothing'}")
    else:
        print("\n".join(_table(messages)) if messages else "no messages are stored")
    return 0


def _find(start: str, messages: dict[str, StoredMessage]) -> str:
    found = [id for id in messages if start and id.startswith(start.lower())]
    if len(found) != 1:
        raise TvssError(f"{'more than one' if found else 'no'} stored message has the id {start!r}")
    return found[0]


def _type(message: StoredMessage) -> str | None:
    kind = Contents(message.payload).type
    return kind.name if kind else None


def _table(messages: dict[str, StoredMessage]) -> list[str]:
    lines = [_ROW.format("id", "PSID", "type", "bytes", "every", "from", "until")]
    for id, message in messages.items():
        interval, *bounds = message.schedule
        times = ("-" if time is None else utc(time) for time in bounds)
        kind = _type(message) or "-"
        lines.append(
            _ROW.format(id, hex(message.psid), kind, len(message.payload), f"{interval:g} s", *times)
        )
    return lines
