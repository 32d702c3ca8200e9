"""What the state machines ask of whoever runs them. Handle these before sending the same turn's frames."""

from __future__ import annotations

from typing import NamedTuple

from tvss.pki.message import Message, RsuMessage
from tvss.pki.pseudonym import Pseudonym


class MessageHeard(NamedTuple):
    """A message from the air has passed every check."""

    message: Message | RsuMessage


class IdentityChanged(NamedTuple):
    """The anchor, the certificate or the ratchet has moved on, and should be stored."""


class Recorded(NamedTuple):
    """RSU: redemptions or a report, which must be in the spool before their answers leave."""

    records: list[bytes]


class TokensWanted(NamedTuple):
    """RSU: a sealed request to carry to the CA. The reply goes to `Rsu.deliver_tokens`."""

    request: bytes


class PseudonymsIssued(NamedTuple):
    """OBU: new PCs, which should be stored."""

    pseudonyms: list[Pseudonym]


class TokensReceived(NamedTuple):
    """OBU: new tokens, which should be stored."""

    windows: list[int]


class PartMerged(NamedTuple):
    """OBU: a part has come from this RSU. `ListMerged` follows the last one."""

    rsu: int
    rank: int  # 0 for the nearest


class BackendsRevoked(NamedTuple):
    """OBU: the CA's notice has named another backend, and what that signed has been dropped."""


class ListMerged(NamedTuple):
    """OBU: an RSU's whole list is now held. `entries` counts the PCs in all the lists held."""

    entries: int


class ReportsChanged(NamedTuple):
    """OBU: the queue of reports has changed, and should be stored."""


class RevokedByChanged(NamedTuple):
    """OBU: what it has been told of its own revocation has changed, and should be stored."""


class ContactEnded(NamedTuple):
    """OBU: an RSU has gone out of range."""

    rsu: int
    began: float
    seconds: float  # from the first beacon heard to the last
    needed_pc: bool
    seconds_to_pc: float | None
    list_complete: bool


Event = tuple[object, ...]
