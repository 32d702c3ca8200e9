"""`tvss stream`: one process that sends many messages, for programs that have only pipes."""

from __future__ import annotations

import argparse
import json
import os
import re
import select
import sys
import time
from contextlib import suppress
from typing import Any

from tvss.cli.messages import explain, psid, write_out
from tvss.cli.options import add_config, add_reconnect
from tvss.config.file import load_settings
from tvss.errors import Reason, Refused, TvssError
from tvss.host.connection import Connection, NoDaemonError
from tvss.wire.control import BEAT_INTERVALS

MAX_LINE = 8192
TIMEOUT = 10.0
RETRY = 0.01
RECONNECT_PAUSE = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--psid", type=psid, required=True, help="the messages' signed type, in hex")
    parser.add_argument(
        "--json",
        action="store_true",
        help='print each beat as JSON, and read lines like {"payload": HEX, "pseudonym": ID, "beat": TIME}',
    )
    parser.add_argument(
        "--interval",
        type=_milliseconds,
        default=100,
        metavar="TIME",
        help="between beats, such as 0.1s or 100ms; a bare number is milliseconds (default: 0.1s)",
    )
    add_reconnect(parser)


def run(args: argparse.Namespace) -> int:
    least, most = BEAT_INTERVALS
    if args.json and not least <= args.interval <= most:
        raise TvssError(f"--interval must be from {least} to {most} milliseconds, not {args.interval}")
    sender = Connection(load_settings(args.config).main.control_socket, TIMEOUT)
    feed = sender.another()
    try:
        return _Pipes(sender, feed, args).run()
    finally:
        sender.close()
        feed.close()


def _milliseconds(text: str) -> int:
    """An argparse type."""
    if found := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?|\.[0-9]+) ?(ms|s)", text.strip()):
        return round(float(found[1]) * (1 if found[2] == "ms" else 1000))
    with suppress(ValueError):
        if int(text) > 0:
            return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is neither whole milliseconds nor a time such as 0.1s")


class _Pipes:
    def __init__(self, sender: Connection, feed: Connection, args: argparse.Namespace) -> None:
        self._sender = sender
        self._feed = feed
        self._psid = args.psid
        self._as_json = args.json
        self._interval = args.interval if args.json else 0
        self._reconnects = args.reconnect
        self._pseudonym: str | None = None
        self._last_beat: dict[str, Any] | None = None
        self._unfinished = b""
        self._lines = self._failures = 0

    def run(self) -> int:
        with self._outlasting_the_daemon():
            self._pseudonym = self._subscribe()
        while True:
            # What was written before a change is read before it, and so stays with the old pseudonym.
            events = self._events()
            if select.select([0], [], [], 0)[0] and not self._read():
                return int(self._failures > 0)
            for event in events:
                self._tell(event)
            if self._feed.fileno() < 0:
                select.select([0], [], [], RECONNECT_PAUSE)
            else:
                select.select([0, self._feed.fileno()], [], [])

    def _outlasting_the_daemon(self) -> suppress:
        return suppress(*[NoDaemonError] * self._reconnects)

    def _subscribe(self) -> str | None:
        pseudonym: str | None = self._feed.subscribe("stream", interval=self._interval)["pseudonym"]
        return pseudonym

    def _events(self) -> list[dict[str, Any]]:
        events = []
        with self._outlasting_the_daemon():
            if self._feed.fileno() < 0 and (pseudonym := self._subscribe()) != self._pseudonym:
                events.append({"event": "change", "pseudonym": pseudonym})
            while event := self._feed.fed(0):
                events.append(event)
        return events

    def _read(self) -> bool:
        data = os.read(0, 65_536)
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if len(self._unfinished) > MAX_LINE:
            raise TvssError(f"line {self._lines + len(lines) + 1} is longer than {MAX_LINE} bytes")
        for line in lines if data or not self._unfinished else [self._unfinished]:
            self._lines += 1
            try:
                self._send(line)
            except Refused as refusal:
                self._complain(explain(refusal))
            except (ValueError, OverflowError) as fault:
                self._complain(str(fault))
        return bool(data)

    def _send(self, line: bytes) -> None:
        fields: dict[str, Any] = {"payload": line, "pseudonym": self._pseudonym}
        if self._as_json:
            if not line.strip():
                return
            fields.update(_parse(line))
        while True:
            try:
                with self._outlasting_the_daemon():
                    self._sender.call("send", psid=self._psid, periodic=True, **fields)
                    return
                raise Refused(Reason.SEND_FAILED)
            except Refused as refusal:
                if refusal.reason is not Reason.OVERLOAD:
                    raise
            time.sleep(RETRY)  # the writer is held back in turn, by its pipe

    def _complain(self, fault: str) -> None:
        self._failures += 1
        print(f"tvss: line {self._lines}: {fault}", file=sys.stderr)

    def _tell(self, event: dict[str, Any]) -> None:
        pseudonym = self._pseudonym = event["pseudonym"]
        if event["event"] == "change":
            line = {"event": "change", "pseudonym": pseudonym}
        elif time.monotonic() <= event["expires"]:
            new = self._last_beat is None or self._last_beat["pseudonym"] != pseudonym
            line = self._last_beat = {
                "event": "beat",
                "pseudonym": pseudonym,
                "new": new,
                "beat": event["time"],
            }
        else:
            return
        # A program that reads nothing must still be able to send.
        if self._as_json and select.select([], [1], [], 0)[1]:
            write_out(json.dumps(line).encode() + b"\n")


def _parse(line: bytes) -> dict[str, Any]:
    try:
        given = json.loads(line)
        fields: dict[str, Any] = {"payload": bytes.fromhex(given["payload"])}
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError('wanted a JSON object whose "payload" is hex') from None
    for name, kinds in (("pseudonym", (str,)), ("beat", (float, int)), ("urgent", (bool,))):
        if given.get(name) is not None:
            if type(given[name]) not in kinds:
                unit = ", in Unix seconds" if name == "beat" else ""
                raise ValueError(f'"{name}" must be of type {kinds[0].__name__}{unit}')
            fields[name] = kinds[0](given[name])
    return fields
