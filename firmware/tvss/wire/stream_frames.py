"""A typed message as a stream sends it: with its chain, or with a short reference in the chain's place.

Both leave out what a receiver can put back, and the signature is that of the whole signed form.
"""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SIGNATURE_SIZE, digest, label
from tvss.pki.message import CHAIN_SIZE, Claims, lay_out, typed
from tvss.wire.frames import MAX_BODY, Kind, frame

REFERENCE_SIZE = 8

_REFERENCE = label("chain reference")
_SHORT = Struct(f">{REFERENCE_SIZE}sII")  # reference, the low bits of the milliseconds, PSID
_CHAINED = Struct(f">{CHAIN_SIZE}sII")
_TIME_RANGE = 1 << 32

MAX_CHAINED_PAYLOAD = MAX_BODY - _CHAINED.size - SIGNATURE_SIZE  # in one frame


def reference_to(chain: bytes) -> bytes:
    return digest(_REFERENCE, chain)[:REFERENCE_SIZE]


def stream_frame(signed: bytes, with_chain: bool) -> bytes:
    """The frame for a typed message."""
    return frame(*stream_body(signed, with_chain))


def stream_body(signed: bytes, with_chain: bool) -> tuple[Kind, bytes]:
    chain, milliseconds, psid, rest, _ = Claims.of_vehicle(signed)
    if with_chain:
        return Kind.CHAINED_MESSAGE, _CHAINED.pack(chain, milliseconds % _TIME_RANGE, psid) + rest
    return Kind.SHORT_MESSAGE, _SHORT.pack(reference_to(chain), milliseconds % _TIME_RANGE, psid) + rest


class StreamMessage(NamedTuple):
    """The body of either frame."""

    sender: bytes  # the chain, or the reference to it
    low_milliseconds: int
    psid: int
    rest: bytes  # the payload, then the signature

    @classmethod
    def parse(cls, body: bytes, with_chain: bool) -> StreamMessage:
        layout = _CHAINED if with_chain else _SHORT
        if len(body) < layout.size + SIGNATURE_SIZE:
            raise Refused(Reason.MALFORMED)
        sender, low, psid = layout.unpack_from(body)
        return cls(sender, low, psid, body[layout.size :])

    def expand(self, chain: bytes, now: float) -> tuple[Claims, bytes]:
        """What it claims, and the message as it was signed, which stands alone."""
        _, low, psid, rest = self
        # Of all the times with these low bits, 49 days apart, the nearest.
        earliest = int(now * 1000) - _TIME_RANGE // 2 if now > _TIME_RANGE / 2000 else 0
        milliseconds = earliest + (low - earliest) % _TIME_RANGE
        return Claims(chain, milliseconds, psid, rest), lay_out(chain, milliseconds, typed(psid, rest))


def is_periodic(milliseconds: int) -> bool:
    """Of a message with its chain. The date says so, since it is signed and older boxes see nothing new."""
    return not milliseconds % 2
