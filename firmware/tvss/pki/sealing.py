"""One sealed question and its sealed replies: X25519 from a fresh key, then ChaCha20-Poly1305.

The question's key seals one plaintext, so its nonce is fixed. A question can be replayed and get a
different reply, so each reply carries a random nonce.
"""

from __future__ import annotations

from nacl.bindings import (
    crypto_aead_chacha20poly1305_ietf_decrypt,
    crypto_aead_chacha20poly1305_ietf_encrypt,
    crypto_scalarmult,
    crypto_scalarmult_base,
)
from nacl.exceptions import CryptoError

from tvss.errors import Reason, Refused
from tvss.pki.crypto import KEY_SIZE, RandomBytes, digest, label

NONCE_SIZE = 12
MAC_SIZE = 16
TAG_SIZE = 8
QUESTION_OVERHEAD = KEY_SIZE + MAC_SIZE
REPLY_OVERHEAD = NONCE_SIZE + MAC_SIZE

_QUESTION_KEY = label("question key")
_REPLY_KEY = label("reply key")
_FIXED_NONCE = bytes(NONCE_SIZE)


def tag_of(question: bytes) -> bytes:
    """What a reply quotes, so that the asker can pick it out of a broadcast."""
    return question[:TAG_SIZE]


class ReplyKey:
    __slots__ = ("_key",)

    def __init__(self, key: bytes) -> None:
        self._key = key

    def seal(self, plain: bytes, random_bytes: RandomBytes) -> bytes:
        nonce = random_bytes(NONCE_SIZE)
        return nonce + crypto_aead_chacha20poly1305_ietf_encrypt(plain, None, nonce, self._key)

    def open(self, reply: bytes) -> bytes:
        return _decrypt(reply[NONCE_SIZE:], reply[:NONCE_SIZE], self._key)


class SealingKey:
    """An X25519 key pair: a recipient's, or an asker's for one question."""

    __slots__ = ("public", "secret")

    def __init__(self, secret: bytes) -> None:
        self.secret = secret
        self.public = crypto_scalarmult_base(secret)

    def reply_key(self, recipient: bytes, context: bytes) -> ReplyKey:
        """The asker's key for replies, for one who kept this key pair and not the result of `ask`."""
        return self._derive(recipient, self.public + recipient, context)[1]

    def ask(self, recipient: bytes, context: bytes, plain: bytes) -> tuple[bytes, ReplyKey]:
        """Seals a question. Never call this twice on one key."""
        key, reply_key = self._derive(recipient, self.public + recipient, context)
        sealed = crypto_aead_chacha20poly1305_ietf_encrypt(plain, None, _FIXED_NONCE, key)
        return self.public + sealed, reply_key

    def open(self, context: bytes, question: bytes) -> tuple[bytes, ReplyKey]:
        if len(question) < QUESTION_OVERHEAD:
            raise Refused(Reason.MALFORMED)
        asker = question[:KEY_SIZE]
        key, reply_key = self._derive(asker, asker + self.public, context)
        return _decrypt(question[KEY_SIZE:], _FIXED_NONCE, key), reply_key

    def _derive(self, peer: bytes, both_public: bytes, context: bytes) -> tuple[bytes, ReplyKey]:
        try:
            material = context + crypto_scalarmult(self.secret, peer) + both_public
        except CryptoError:  # a point of small order
            raise Refused(Reason.BAD_SEAL) from None
        return digest(_QUESTION_KEY, material), ReplyKey(digest(_REPLY_KEY, material))


def _decrypt(sealed: bytes, nonce: bytes, key: bytes) -> bytes:
    if len(sealed) < MAC_SIZE:
        raise Refused(Reason.MALFORMED)
    try:
        return crypto_aead_chacha20poly1305_ietf_decrypt(sealed, None, nonce, key)
    except CryptoError:
        raise Refused(Reason.BAD_SEAL) from None
