"""The CA's notices of the secrets behind revoked RSUs' blanks. A box takes them from anybody."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from struct import Struct

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.blank import BLANK_SECRET_SIZE, blank_number, epoch_of
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, digest, is_signed, label
from tvss.pki.layout import check_version

BLANKS_NOTICE_CONTEXT = label("revoked blanks")
SECRET_ENTRY = Struct(f">I{BLANK_SECRET_SIZE}s")  # epoch, secret
SECRETS_PER_NOTICE = 64  # so that it fits a frame
MAX_NOTICES = 16

_ENTRIES_AT = 2  # after the version and the CA's generation
_DIGEST = label("blanks notices")

Secret = tuple[int, bytes]


def secrets_in(notice: bytes) -> list[Secret]:
    """Checks the shape alone."""
    check_version(notice)
    entries = notice[_ENTRIES_AT:-SIGNATURE_SIZE]
    count, rest = divmod(len(entries), SECRET_ENTRY.size)
    if rest or not 0 < count <= SECRETS_PER_NOTICE:
        raise Refused(Reason.MALFORMED)
    return list(SECRET_ENTRY.iter_unpack(entries))


def read_notice(notice: bytes, anchor: Anchor, now: float | None) -> list[Secret]:
    secrets = secrets_in(notice)
    if not is_signed(anchor.signing_key(notice[1], now), BLANKS_NOTICE_CONTEXT, notice):
        raise Refused(Reason.LIST_FORGED)
    return secrets


def notices_digest(notices: Sequence[bytes]) -> bytes:
    """By which an RSU tells its backend what it holds. Empty for none."""
    return digest(_DIGEST, b"".join(notices))[:8] if notices else b""


def is_revoked_by(secrets: Iterable[Secret], blank: RsuCertificate, anchor: Anchor) -> bool:
    own = epoch_of(blank, anchor)
    return any(
        epoch == own and blank_number(secret, blank.public) == blank.number for epoch, secret in secrets
    )
