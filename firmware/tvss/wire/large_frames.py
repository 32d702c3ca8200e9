"""A message that is too long for one frame goes in two: its head, and then its tail.

The tail names its head by a hash, so no stranger's frame can be taken for half of an honest message. A head
has one length, near a frame's most, so each one that a receiver holds has cost its sender that airtime. A
tail always holds the signature, so it asks for no more verifying than any other frame of its size.
"""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SIGNATURE_SIZE, digest, label
from tvss.wire.frames import MAX_BODY, Kind, frame

HEAD_SIZE = 1 + MAX_BODY - SIGNATURE_SIZE  # the message's kind, and the start of its body
HEAD_ID_SIZE = 16
WHOLE_KINDS = (Kind.MESSAGE, Kind.CHAINED_MESSAGE, Kind.RSU_MESSAGE)

_HEAD_ID = label("message head")


def message_frames(kind: Kind, body: bytes) -> list[bytes]:
    """One frame if that will hold it, as every release reads it."""
    if len(body) <= MAX_BODY:
        return [frame(kind, body)]
    whole = bytes([kind]) + body
    head = whole[:HEAD_SIZE]
    return [frame(Kind.MESSAGE_HEAD, head), frame(Kind.MESSAGE_TAIL, head_id(head) + whole[HEAD_SIZE:])]


def head_id(head: bytes) -> bytes:
    if len(head) != HEAD_SIZE or head[0] not in WHOLE_KINDS:
        raise Refused(Reason.MALFORMED)
    return digest(_HEAD_ID, head)[:HEAD_ID_SIZE]


def parse_tail(body: bytes) -> tuple[bytes, bytes]:
    """The id of its head, and the end of the message's body."""
    if len(body) <= HEAD_ID_SIZE + SIGNATURE_SIZE:
        raise Refused(Reason.MALFORMED)
    return body[:HEAD_ID_SIZE], body[HEAD_ID_SIZE:]
