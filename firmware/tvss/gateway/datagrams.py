"""Datagrams of `Key=value` lines: the US RSU 4.1 specification's message, and our report and notice.

The keys that choose a channel, a priority or a signer are ignored, since the box's own settings decide.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.storage.repeat_store import Schedule
from tvss.wire.wsmp import parse_psid

INTERVALS = (0.1, 600)  # seconds

_TIME_OF_DAY = r"[, t]+(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d))? ?(z|utc)?"
_DATES = (
    r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d{4})",
    r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)",
)


class BadDatagram(Refused):
    """A refusal that also tells a program's engineer what was wrong."""

    def __init__(self, cause: str, reason: Reason = Reason.DATAGRAM_MALFORMED) -> None:
        super().__init__(reason)
        self.args = (f"{reason.value} ({cause})",)


class Outgoing(NamedTuple):
    """What a program wants sent."""

    psid: int
    payload: bytes
    schedule: Schedule | None = None  # None: once, now
    pseudonym: str | None = None  # the one that the program made it for


def parse_message(datagram: bytes) -> Outgoing:
    fields = _fields(datagram)
    payload = _payload(fields)
    try:
        psid = parse_psid(fields.get("psid", ""))
    except ValueError as wanted:
        raise BadDatagram(f"PSID must be {wanted}") from None
    # To send it in the clear would quietly do something else than was asked.
    if fields.get("encryption", "") not in ("", "false", "0"):
        raise BadDatagram("nothing can be encrypted", Reason.DATAGRAM_UNSUPPORTED)
    timed = fields.get("txinterval", "").strip("0.") or fields.get("deliverystart")
    return Outgoing(psid, payload, _schedule(fields) if timed else None, fields.get("pseudonym"))


def parse_report(datagram: bytes) -> tuple[bytes, str]:
    """The payload that was heard, and the note. A note keeps its case, and runs to the end of its line."""
    note = re.search(r"(?im)^[ \t]*note[ \t]*=(.*)", _text(datagram))
    return _payload(_fields(datagram)), note[1].strip() if note else ""


def report_result(refusal: Reason | None) -> bytes:
    return f"Result={refusal.value if refusal else 'reported'}\n".encode()


def change_notice(pseudonym: str | None) -> bytes:
    return f"Event=change\nPseudonym={pseudonym or ''}\n".encode()


def _text(datagram: bytes) -> str:
    return datagram.rstrip(b"\0").decode(errors="replace").removeprefix("\ufeff")


def _fields(datagram: bytes) -> dict[str, str]:
    fields: dict[str, str] = {}
    for line in _text(datagram).lower().splitlines():
        if line := line.partition("#")[0].strip():
            key, equals, value = line.partition("=")
            if not equals:
                raise BadDatagram("a line is not Key=value; for bare payloads, set 'raw'")
            if fields.setdefault(key.strip(), value := value.strip()) != value:
                raise BadDatagram("a key has two values")
    return fields


def _payload(fields: dict[str, str]) -> bytes:
    try:
        if payload := bytes.fromhex(fields.get("payload", "").removeprefix("0x")):
            return payload
    except ValueError:
        pass
    raise BadDatagram("Payload must be bytes in hex")


def _schedule(fields: dict[str, str]) -> Schedule:
    text = fields.get("txinterval", "")
    interval = float(text) if re.fullmatch(r"[0-9]*\.?[0-9]+|[0-9]+\.", text) else 0.0
    if not INTERVALS[0] <= interval <= INTERVALS[1]:
        raise BadDatagram(
            "TxInterval must be from {} to {} seconds, or 0 with no DeliveryStart".format(*INTERVALS)
        )
    start, stop = _time(fields, "DeliveryStart"), _time(fields, "DeliveryStop")
    if start is not None and stop is not None and stop < start:
        raise BadDatagram("DeliveryStop is before DeliveryStart")
    return Schedule(interval, start, stop)


def _time(fields: dict[str, str], key: str) -> int | None:
    from datetime import datetime, timezone  # late, as most gateways never see a date

    text = fields.get(key.lower(), "").strip("\"'\u201c\u201d")
    if not text:
        return None
    for date in _DATES:
        if found := re.fullmatch(date + _TIME_OF_DAY, text):
            year, month, day, hour, minute, second = (
                int(found[name] or 0) for name in ("year", "month", "day", "hour", "minute", "second")
            )
            try:
                return max(
                    0, int(datetime(year, month, day, hour, minute, second, 0, timezone.utc).timestamp())
                )
            except ValueError:
                break
    raise BadDatagram(f"{key} must be a time in UTC, as mm/dd/yyyy, hh:mm")
