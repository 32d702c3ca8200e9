"""The CA's notice of the backends that it has revoked. A box takes it from anybody."""

from __future__ import annotations

from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import SIGNATURE_SIZE, is_signed, label
from tvss.pki.layout import check_version, split

NOTICE_CONTEXT = label("revoked backends")
BACKEND_ID_SIZE = 16
MAX_REVOKED_BACKENDS = 64  # in one notice, which must fit a frame

_IDS_AT = 2  # after the version and the CA's generation


def backend_id(public: bytes) -> bytes:
    return public[:BACKEND_ID_SIZE]


def ids_in(notice: bytes) -> list[bytes]:
    """Checks the shape alone."""
    check_version(notice)
    ids = split(notice[_IDS_AT:-SIGNATURE_SIZE], BACKEND_ID_SIZE)
    if not 0 < len(ids) <= MAX_REVOKED_BACKENDS:
        raise Refused(Reason.MALFORMED)
    return ids


class RevokedBackends(NamedTuple):
    """A notice whose signature has been checked."""

    generation: int
    ids: list[bytes]
    raw: bytes

    @classmethod
    def read(cls, raw: bytes, anchor: Anchor, now: float | None) -> RevokedBackends:
        ids = ids_in(raw)
        if not is_signed(anchor.signing_key(raw[1], now), NOTICE_CONTEXT, raw):
            raise Refused(Reason.LIST_FORGED)
        return cls(raw[1], ids, raw)
