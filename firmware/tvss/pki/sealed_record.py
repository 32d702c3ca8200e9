"""A redemption as a backend keeps it: sealed under its token's id, which the backend does not know.

Each record holds one point on a line whose value at zero is that id. A second redemption of the token gives a
second point, and so opens both. A revoked vehicle's ids are public, and the CA can open the record behind one
PC (`opening.py`). Nothing else opens one.
"""

from __future__ import annotations

from collections.abc import Callable
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.aead import MAC_SIZE, NONCE_SIZE, decrypt, encrypt
from tvss.pki.chain import ID_SIZE
from tvss.pki.crypto import keyed, label
from tvss.pki.layout import unpack
from tvss.pki.opening import Opening, subject_of
from tvss.pki.pseudonym import pc_id
from tvss.pki.redemption import REDEMPTION_SIZE, Redemption

# In a smaller field, a clone could search for two PC keys that give one point.
_PRIME = 2**255 - 19
_TAG = label("record tag")
_X = label("record x")
_SLOPE = label("record slope")
_KEY = label("record key")
_NONCE = label("record nonce")
_LAYOUT = Struct(f">I16s32s32s16s16s{NONCE_SIZE}s{REDEMPTION_SIZE + MAC_SIZE}s")
# All that sealing needs, and far quicker to take than a `Redemption`: the RSU's number, the token's window
# and id, and the PC's key and nonce.
_REDEMPTION = Struct(">47x4s74xI16s104x32s16s64x")

SEALED_RECORD_SIZE = _LAYOUT.size


def record_tag(window: int, token_id: bytes) -> bytes:
    """What all the records of one token share."""
    return keyed(token_id, _TAG, window.to_bytes(4, "big"))[:16]


def _point(token_id: bytes, purchase: bytes) -> tuple[bytes, bytes]:
    """An honest vehicle's retry at one RSU gives the same point. Another key or another RSU gives another."""
    x = 1 + int.from_bytes(keyed(token_id, _X, purchase), "big") % (_PRIME - 1)
    y = (int.from_bytes(token_id, "big") + int.from_bytes(keyed(token_id, _SLOPE), "big") * x) % _PRIME
    return x.to_bytes(32, "big"), y.to_bytes(32, "big")


def seal_redemption(raw: bytes, opening_key_for: Callable[[int], bytes]) -> bytes:
    """Nothing in it is random, so what is uploaded twice is stored once. The key goes by the window."""
    rsu, window, token_id, public, nonce = unpack(_REDEMPTION, raw)
    opening = Opening.of(
        opening_key_for(window), window, subject_of(window, pc_id(token_id, nonce, public), public)
    )
    iv = keyed(token_id, _NONCE, raw)[:NONCE_SIZE]
    body = encrypt(keyed(token_id, _KEY), iv, raw)
    x, y = _point(token_id, public + nonce + rsu)
    return _LAYOUT.pack(
        window, record_tag(window, token_id), x, y, opening.look, opening.cover(token_id), iv, body
    )


class SealedRecord(NamedTuple):
    """Until it is opened, nothing in it but the window can be read or checked."""

    window: int
    tag: bytes
    x: bytes
    y: bytes
    look: bytes  # by which an opening finds it
    box: bytes  # the token's id, under that opening's pad
    nonce: bytes
    body: bytes

    @classmethod
    def seal(cls, redemption: Redemption, opening_key: bytes) -> SealedRecord:
        return cls.parse(seal_redemption(redemption.raw, lambda window: opening_key))

    @classmethod
    def parse(cls, raw: bytes) -> SealedRecord:
        return cls._make(unpack(_LAYOUT, raw))

    @property
    def raw(self) -> bytes:
        return _LAYOUT.pack(*self)

    def is_of(self, token_id: bytes) -> bool:
        return record_tag(self.window, token_id) == self.tag

    def token_id_with(self, other: SealedRecord) -> bytes | None:
        """The id that two records of one token give away, unless they are one purchase or one is false."""
        x1, y1, x2, y2 = (int.from_bytes(value, "big") for value in (self.x, self.y, other.x, other.y))
        if (x2 - x1) % _PRIME == 0:
            return None
        at_zero = (y1 * x2 - y2 * x1) * pow(x2 - x1, -1, _PRIME) % _PRIME
        token_id = (at_zero % (1 << 8 * ID_SIZE)).to_bytes(ID_SIZE, "big")
        return token_id if self.is_of(token_id) else None

    def open(self, token_id: bytes) -> Redemption:
        """Checks that it was sealed honestly. The redemption's own signatures are the caller's to check."""
        raw = decrypt(keyed(token_id, _KEY), self.nonce, self.body)
        rsu, window, own_id, public, nonce = unpack(_REDEMPTION, raw)
        is_its_own = (window, own_id) == (self.window, token_id) and self.is_of(token_id)
        if not is_its_own or _point(token_id, public + nonce + rsu) != (self.x, self.y):
            raise Refused(Reason.BAD_SEAL)
        return Redemption.parse(raw)
