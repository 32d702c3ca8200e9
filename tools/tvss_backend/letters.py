"""Letters to other backends, and the sealed bundles in which the CA carries them.

Letters are numbered. A bundle holds the earliest that its recipient has not acknowledged, and acknowledges
the recipient's own. So it follows from the database alone, and any copy can make it again at any time: after
a kill, an outage, or a restore of the CA or of the recipient.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa
from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.signing import SigningKey, VerifyKey

from tvss.errors import Reason, Refused
from tvss.pki.crypto import keyed, label
from tvss.wire import cbor
from tvss_backend import peers
from tvss_backend.backend import Backend, Keys, short_id
from tvss_backend.service import letters
from tvss_server import ca_api
from tvss_server.database import count, read_state, sequence_after, upsert, write_state
from tvss_server.web import natural

MAX_LETTERS = 256  # in one bundle
MAX_BODIES = 96 << 10  # bytes in one bundle; more than a letter with the longest message
PADDED_TO = 4096  # so that a bundle's size does not tell a referral from an acknowledgement

_CONTEXT = label("bundle")
_LABEL = label("bundle label")
_LENGTH_SIZE = 4


class Letter(NamedTuple):
    """A reader skips a kind that it does not know."""

    sequence: int
    kind: str
    body: bytes


class Bundle(NamedTuple):
    """All that one backend has to say to another just now."""

    read: int  # the last of the recipient's letters that the sender has taken
    after: int  # the sender's letter that these follow
    letters: list[Letter]

    @classmethod
    def due_to(cls, connection: sa.Connection, peer: peers.Peer) -> Bundle:
        query = sa.select(*(letters.c[name] for name in Letter._fields)).where(peers.unread_by(peer))
        due, room = [], MAX_BODIES
        for letter in connection.execute(query.order_by(letters.c.sequence).limit(MAX_LETTERS)).all():
            if (room := room - len(letter.body)) < 0:
                break
            due.append(Letter._make(letter))
        return cls(peer.read, peer.acknowledged, due)

    def _plain(self, recipient: bytes) -> bytes:
        """It names the recipient, since both directions share a key."""
        raw = cbor.encode({**self._asdict(), "letters": [letter._asdict() for letter in self.letters]})
        plain = _CONTEXT + recipient + len(raw).to_bytes(_LENGTH_SIZE, "big") + raw
        return plain + bytes(-len(plain) % PADDED_TO)

    def label(self, keys: Keys, recipient: bytes) -> bytes:
        """Changes with the content, and tells nothing of it."""
        return keyed(keys.signing.seed, _LABEL, self._plain(recipient))[: ca_api.LABEL_SIZE]

    def seal(self, keys: Keys, recipient: bytes) -> bytes:
        return bytes(_box(keys, recipient).encrypt(self._plain(recipient)))

    @classmethod
    def open(cls, keys: Keys, sender: bytes, sealed: bytes) -> Bundle:
        try:
            plain, head = _box(keys, sender).decrypt(sealed), _CONTEXT + keys.signing.public
        except CryptoError:
            raise Refused(Reason.BAD_SEAL) from None
        if not plain.startswith(head):
            raise Refused(Reason.BAD_SEAL)
        length, rest = plain[len(head) :][:_LENGTH_SIZE], plain[len(head) + _LENGTH_SIZE :]
        document = cbor.decode(rest[: int.from_bytes(length, "big")], ca_api.MAX_BUNDLE)
        held = [
            Letter(natural(one, "sequence"), cbor.field(one, "kind", str), cbor.field(one, "body", bytes))
            for one in cbor.list_field(document, "letters", dict)[:MAX_LETTERS]
        ]
        return cls(natural(document, "read"), natural(document, "after"), held)


def _box(keys: Keys, peer: bytes) -> Box:
    try:
        theirs = VerifyKey(peer).to_curve25519_public_key()
        return Box(SigningKey(keys.signing.seed).to_curve25519_private_key(), theirs)
    except CryptoError:  # the CA certifies whatever key a backend joins with
        raise Refused(Reason.BAD_SEAL) from None


def write(
    backend: Backend,
    connection: sa.Connection,
    recipient: bytes | None,
    kind: str,
    body: Mapping[str, Any],
    expires: int | None = None,
) -> None:
    """In an exclusive write. With no recipient, it is for every peer.

    A letter about a case replaces the last of its kind. Any other is written once.
    """
    now, raw = backend.clock(), cbor.encode(body)
    id = short_id(recipient or b"", kind.encode(), body["case"].encode() if "case" in body else raw)
    if "case" in body or not count(connection, letters, letters.c.id == id):
        sequence = sequence_after(read_state(connection).get("letters"), now)
        write_state(connection, letters=sequence)
        times = {"written": int(now), "expires": expires or int(now) + backend.view.settings["retention"]}
        upsert(
            connection, letters, id=id, sequence=sequence, recipient=recipient, kind=kind, body=raw, **times
        )
