"""Immediate Forward, of the US RSU 4.1 specification: one message as a datagram of `Key=value` lines.

The keys that choose a channel, a priority or a signer are ignored, since the box's own settings decide.
"""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.wire.wsmp import parse_psid


def parse_datagram(datagram: bytes) -> tuple[int, bytes]:
    """The PSID and the payload."""
    try:
        fields = _fields(datagram.rstrip(b"\0").decode(errors="replace").removeprefix("\ufeff"))
        psid, payload = parse_psid(fields["psid"]), bytes.fromhex(fields["payload"].removeprefix("0x"))
    except (KeyError, ValueError):
        raise Refused(Reason.DATAGRAM_MALFORMED) from None
    if not payload:
        raise Refused(Reason.DATAGRAM_MALFORMED)
    # To send these once, now and in the clear would quietly do something else than was asked.
    repeats = fields.get("txinterval", "").strip("0.") or fields.get("deliverystart")
    if repeats or fields.get("encryption", "") not in ("", "false", "0"):
        raise Refused(Reason.DATAGRAM_UNSUPPORTED)
    return psid, payload


def _fields(text: str) -> dict[str, str]:
    fields: dict[str, str] = {}
    for line in text.lower().splitlines():
        if line := line.partition("#")[0].strip():
            key, value = (part.strip() for part in line.split("=", 1))
            if fields.setdefault(key, value) != value:
                raise ValueError(key)
    return fields
