"""One sealed question and its sealed replies: X25519 from a fresh key, then ChaCha20-Poly1305.

The question's key seals one plaintext, so its nonce is fixed. A question can be replayed and get a
different reply, so each reply carries a random nonce.
"""

from __future__ import annotations

from nacl._sodium import ffi, lib

from tvss.errors import Reason, Refused
from tvss.pki.aead import MAC_SIZE, NONCE_SIZE, decrypt, encrypt
from tvss.pki.crypto import BUFFER, KEY_SIZE, RandomBytes, label
from tvss.pki.hashes import sha256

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
    """Seals and opens the replies to one question."""

    __slots__ = ("_key",)

    def __init__(self, key: bytes) -> None:
        self._key = key

    def seal(self, plain: bytes, random_bytes: RandomBytes) -> bytes:
        nonce = random_bytes(NONCE_SIZE)
        return nonce + encrypt(self._key, nonce, plain)

    def open(self, reply: bytes) -> bytes:
        return decrypt(self._key, reply[:NONCE_SIZE], reply[NONCE_SIZE:])


class SealingKey:
    """An X25519 key pair: a recipient's, or an asker's for one question."""

    __slots__ = ("public", "secret")

    def __init__(self, secret: bytes) -> None:
        if len(secret) != KEY_SIZE:  # C takes the length on trust
            raise ValueError("a secret is 32 bytes")
        public = ffi.new(BUFFER, KEY_SIZE)
        lib.crypto_scalarmult_base(public, secret)
        self.secret = secret
        self.public: bytes = ffi.buffer(public)[:]

    def reply_key(self, recipient: bytes, context: bytes) -> ReplyKey:
        """The asker's key for replies, for one who kept this key pair and not the result of `ask`."""
        return _derive(context, self.agree(recipient), self.public, recipient)[1]

    def ask(self, recipient: bytes, context: bytes, plain: bytes) -> tuple[bytes, ReplyKey]:
        """Seals a question. Never call this twice on one key."""
        key, reply_key = _derive(context, self.agree(recipient), self.public, recipient)
        return self.public + encrypt(key, _FIXED_NONCE, plain), reply_key

    def open(self, context: bytes, question: bytes) -> tuple[bytes, ReplyKey]:
        if len(question) < QUESTION_OVERHEAD:
            raise Refused(Reason.MALFORMED)
        asker = question[:KEY_SIZE]
        key, reply_key = _derive(context, self.agree(asker), asker, self.public)
        return decrypt(key, _FIXED_NONCE, question[KEY_SIZE:]), reply_key

    def agree(self, peer: bytes) -> bytes:
        if len(peer) != KEY_SIZE:  # C takes the length on trust
            raise Refused(Reason.MALFORMED)
        out = ffi.new(BUFFER, KEY_SIZE)
        if lib.crypto_scalarmult(out, self.secret, peer):  # a point of small order
            raise Refused(Reason.BAD_SEAL)
        agreed: bytes = ffi.buffer(out)[:]
        return agreed


def _derive(context: bytes, agreed: bytes, asker: bytes, recipient: bytes) -> tuple[bytes, ReplyKey]:
    material = context + agreed + asker + recipient
    return sha256(_QUESTION_KEY + material), ReplyKey(sha256(_REPLY_KEY + material))
