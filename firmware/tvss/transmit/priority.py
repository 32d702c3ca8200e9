"""What each kind of frame is for, and so which of 802.11's access categories it takes."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from tvss.wire.frames import Kind
from tvss.wire.wsmp import own_payload_at


class Category(IntEnum):
    """An access category, by an 802.1D priority that maps to it. Voice waits least for the channel."""

    BEST_EFFORT = 0
    BACKGROUND = 1
    VIDEO = 5
    VOICE = 6


class Manner(NamedTuple):
    """How a program wants its message sent."""

    periodic: bool = False  # its sender's next will say it better
    urgent: bool = False  # it goes ahead of ordinary messages
    lifetime: float | None = None  # seconds for which it may wait for the air; None for the usual


class MessageFrame(bytes):
    """A message's frame, with its manner."""

    manner: Manner

    @classmethod
    def of(cls, wsm: bytes, manner: Manner) -> MessageFrame:
        made = cls(wsm)
        made.manner = manner
        return made


def manner_of(wsm: bytes) -> Manner:
    return wsm.manner if isinstance(wsm, MessageFrame) else Manner()


class InCrowd(bytes):
    """A vehicle's request or query while many others may be sending theirs.

    Voice has four backoff slots, in which a crowd would collide with itself and with the RSU's answers.
    """


HALVES = frozenset({Kind.MESSAGE_HEAD, Kind.MESSAGE_TAIL})  # of a large message
MESSAGES = HALVES | {Kind.MESSAGE, Kind.CHAINED_MESSAGE, Kind.SHORT_MESSAGE, Kind.RSU_MESSAGE}
BULK = frozenset(
    {
        Kind.LIST_PIECE,
        Kind.PART_INDEX,
        Kind.PART_PIECE,
        Kind.REVOKED_BACKENDS,
        Kind.REVOKED_BLANKS,
        Kind.TOKEN_PART,
    }
)
# Nothing waits for these, and a vehicle may have many to send.
ERRANDS = frozenset({Kind.REPORT})


def kind_of(wsm: bytes) -> int:
    """Of a frame that we have made."""
    return wsm[own_payload_at(wsm) + 1]


def is_message(wsm: bytes) -> bool:
    return kind_of(wsm) in MESSAGES


def category_of(wsm: bytes) -> Category:
    """Bulk frames are few and paced, so they can go ahead of messages without drowning them."""
    kind = kind_of(wsm)
    if kind in MESSAGES:
        return Category.VIDEO if manner_of(wsm).urgent else Category.BEST_EFFORT
    if kind in ERRANDS or isinstance(wsm, InCrowd):
        return Category.BEST_EFFORT
    return Category.VIDEO if kind in BULK else Category.VOICE
