"""How an RSU gets its opening keys and blanks: sealed between it and the CA, so its backend reads neither."""

from __future__ import annotations

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import CaKey
from tvss.pki.blank import HELD_BLANK_SIZE
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE, RandomBytes, SigningKey, label, verifies
from tvss.pki.layout import VERSION, check_version, split, unpack, unpack_head
from tvss.pki.opening import OpeningKeys
from tvss.pki.sealing import QUESTION_OVERHEAD, ReplyKey, SealingKey, tag_of

BLANKS_PER_REPLY = 256

_SEAL_CONTEXT = label("rsu stock")
_PROOF = label("rsu stock proof")
_HEAD = Struct(">BB")  # version, the generation of the CA key that it is sealed to
_ORDER = Struct(f">{RsuCertificate.SIZE}sIHI")
_KEYS = Struct(f">I{KEY_SIZE}s{KEY_SIZE}s")

STOCK_REQUEST_SIZE = _HEAD.size + QUESTION_OVERHEAD + _ORDER.size + SIGNATURE_SIZE


class Order(NamedTuple):
    """What an RSU asks for. With no blanks it asks for its opening keys alone."""

    rsu: RsuCertificate
    epoch: int
    blanks: int
    time: int

    def seal(self, ca_key: CaKey, key: SigningKey, fresh: SealingKey) -> tuple[bytes, ReplyKey]:
        body = _ORDER.pack(self.rsu.raw, *self[1:])
        # The proof covers the fresh key, so nobody can move it into a request whose reply they can read.
        proof = key.sign(_PROOF, fresh.public + body)
        question, reply_key = fresh.ask(ca_key.sealing, _SEAL_CONTEXT, body + proof)
        return _HEAD.pack(VERSION, ca_key.generation) + question, reply_key


def open_order(sealing_keys: Sequence[SealingKey], request: bytes) -> tuple[Order, bytes, ReplyKey]:
    """The order and its tag. The asker holds the certificate's key; the CA's records say whose that is."""
    check_version(request)
    _, generation = unpack(_HEAD, request, STOCK_REQUEST_SIZE - _HEAD.size)
    if generation >= len(sealing_keys):
        raise Refused(Reason.CA_KEY_UNKNOWN)
    question = request[_HEAD.size :]
    plain, reply_key = sealing_keys[generation].open(_SEAL_CONTEXT, question)
    body, proof = plain[:-SIGNATURE_SIZE], plain[-SIGNATURE_SIZE:]
    certificate, epoch, blanks, time = _ORDER.unpack(body)
    order = Order(RsuCertificate(certificate), epoch, blanks, time)
    if not verifies(order.rsu.public, _PROOF, question[:KEY_SIZE] + body, proof):
        raise Refused(Reason.MESSAGE_FORGED)
    return order, tag_of(question), reply_key


class Delivery(NamedTuple):
    """The CA's reply. It may hold fewer blanks than were ordered."""

    keys: OpeningKeys
    blanks: list[bytes]  # held ones

    def seal(self, reply_key: ReplyKey, random_bytes: RandomBytes) -> bytes:
        return reply_key.seal(_KEYS.pack(*self.keys) + b"".join(self.blanks), random_bytes)

    @classmethod
    def open(cls, reply_key: ReplyKey, reply: bytes) -> Delivery:
        """Only the CA could have sealed it, so its signatures need no check."""
        plain = reply_key.open(reply)
        return cls(OpeningKeys._make(unpack_head(_KEYS, plain)), split(plain[_KEYS.size :], HELD_BLANK_SIZE))
