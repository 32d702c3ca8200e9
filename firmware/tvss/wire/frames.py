"""Every frame's layout. docs/protocol.md gives them byte by byte.

`encode` gives a whole WSM. `parse` takes the body that `open_frame` returns, and checks its shape alone.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import accumulate
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki import tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, label
from tvss.pki.layout import VERSION, check_version, unpack, unpack_head
from tvss.pki.sealing import TAG_SIZE
from tvss.wire import wsmp

MAX_BODY = wsmp.MAX_PAYLOAD - 2
MAX_BROADCAST_PAYLOAD = 2302  # the most that a WAVE message carries; see large_frames.py
HINT_SIZE = 4
MAX_PCRL_SIZE = 700_000  # above any list that a backend can sign

BEACON_CONTEXT = label("beacon")
PIECE_CONTEXT = label("list piece")
REPORT_SEAL = label("report seal")


class Kind(IntEnum):
    """The byte after a frame's version."""

    BEACON = 1
    REQUEST = 2
    ANSWERS = 3
    LIST_QUERY = 4
    LIST_PIECE = 5
    MESSAGE = 6
    TOKEN_REQUEST = 7
    TOKEN_PART = 8  # a slice of a grant, under the name that programs know it by
    REPORT = 9
    CA_KEY_QUERY = 10
    CA_KEY = 11
    CHAINED_MESSAGE = 12
    SHORT_MESSAGE = 13
    RSU_MESSAGE = 14
    MESSAGE_HEAD = 15
    MESSAGE_TAIL = 16
    PART_QUERY = 20
    PART_INDEX = 21
    PART_PIECE = 22
    REVOKED_BACKENDS = 23
    REVOKED_BLANKS = 24


_KINDS = frozenset(Kind)


def frame(kind: Kind, body: bytes) -> bytes:
    return wsmp.wrap(bytes((VERSION, kind)) + body)


def open_frame(wsm: bytes) -> tuple[int, bytes]:
    """A frame's kind and body."""
    payload = wsmp.unwrap(wsm)
    if not payload[1:2] or payload[0] != VERSION or payload[1] not in _KINDS:
        check_version(payload)
        raise Refused(Reason.UNKNOWN_VERSION if payload[1:] else Reason.MALFORMED)
    return payload[1], payload[2:]


def key_hint(sealing_key: bytes) -> bytes:
    """Heads what is sealed to a beacon's key, so that other RSUs need not try to open it."""
    return sealing_key[:HINT_SIZE]


_BEACON = Struct(f">{RsuCertificate.SIZE}s32sI8sIBBBB")
_ISSUING, _ONLINE, _LIST_PARTS, _BLANKS = 1, 2, 4, 8
SPREAD_STEP = 0.01


class Beacon(NamedTuple):
    """An RSU says who it is, what it offers, and what to seal a request to."""

    certificate: bytes
    sealing_key: bytes
    time: int
    list_digest: bytes
    list_size: int  # 0: the list is empty
    spread_steps: int  # the load hint: over how many SPREAD_STEPs to spread requests
    look_ahead: int  # how many windows ahead it will issue for
    ca_generation: int  # the newest that it knows
    issuing: bool
    online: bool  # it can carry TokenGen
    list_parts: bool = False  # its list is also on offer in parts
    blanks: bool = False  # it has some in stock

    def encode(self, key: SigningKey) -> bytes:
        flags = self.issuing * _ISSUING | self.online * _ONLINE | self.list_parts * _LIST_PARTS
        body = _BEACON.pack(*self[:-4], flags | self.blanks * _BLANKS)
        return frame(Kind.BEACON, key.signed(BEACON_CONTEXT, body))

    @classmethod
    def parse(cls, body: bytes) -> Beacon:
        *fields, flags = unpack(_BEACON, body, SIGNATURE_SIZE)
        beacon = cls._make(
            (*fields, *[bool(flags & bit) for bit in (_ISSUING, _ONLINE, _LIST_PARTS, _BLANKS)])
        )
        if beacon.list_size > MAX_PCRL_SIZE:
            raise Refused(Reason.MALFORMED)
        return beacon

    @property
    def spread(self) -> float:
        return self.spread_steps * SPREAD_STEP


_ANSWER = Struct(f">{TAG_SIZE}sH")


def answer_entry(tag: bytes, sealed_reply: bytes) -> bytes:
    return _ANSWER.pack(tag, len(sealed_reply)) + sealed_reply


def pack_answers(entries: Sequence[bytes], most: int = MAX_BODY) -> list[bytes]:
    """As few frames as hold these entries, with `most` bytes in each unless one entry is longer."""
    body = b"".join(entries)
    if len(body) <= most:
        return [frame(Kind.ANSWERS, body)] if body else []
    fit = max(1, bisect(list(accumulate(map(len, entries))), most))
    return [frame(Kind.ANSWERS, b"".join(entries[:fit])), *pack_answers(entries[fit:], most)]


def encode_answers(answers: Iterable[tuple[bytes, bytes]]) -> list[bytes]:
    return pack_answers([answer_entry(*answer) for answer in answers])


def parse_answers(body: bytes) -> list[tuple[bytes, bytes]]:
    answers: list[tuple[bytes, bytes]] = []
    offset = 0
    while not answers or offset < len(body):
        tag, size = unpack_head(_ANSWER, body, offset)
        offset += _ANSWER.size + size
        answers.append((tag, body[offset - size : offset]))
    if offset != len(body):
        raise Refused(Reason.MALFORMED)
    return answers


_LIST_QUERY = Struct(">I8s")


class ListQuery(NamedTuple):
    """A vehicle asks an RSU to broadcast its whole PCRL."""

    rsu: int
    digest: bytes

    def encode(self) -> bytes:
        return frame(Kind.LIST_QUERY, _LIST_QUERY.pack(*self))

    @classmethod
    def parse(cls, body: bytes) -> ListQuery:
        return cls(*unpack(_LIST_QUERY, body))


_PIECE = Struct(">I8sIBB")
MAX_PIECE_DATA = MAX_BODY - _PIECE.size - SIGNATURE_SIZE


class ListPiece(NamedTuple):
    """One erasure-coded piece of a whole PCRL, signed by the RSU."""

    rsu: int
    digest: bytes
    list_size: int
    block: int
    number: int
    data: bytes

    def encode(self, key: SigningKey) -> bytes:
        return frame(Kind.LIST_PIECE, key.signed(PIECE_CONTEXT, _PIECE.pack(*self[:-1]) + self.data))

    @classmethod
    def parse(cls, body: bytes) -> ListPiece:
        piece = cls._make((*unpack_head(_PIECE, body), body[_PIECE.size : -SIGNATURE_SIZE]))
        if not piece.data or not 0 < piece.list_size <= MAX_PCRL_SIZE:
            raise Refused(Reason.MALFORMED)
        return piece


_TOKEN_REQUEST = Struct(f">I{tokengen.REQUEST_SIZE}s")


class TokenRequest(NamedTuple):
    """A sealed request for tokens, and the RSU that is to carry it."""

    rsu: int
    sealed: bytes

    def encode(self) -> bytes:
        return frame(Kind.TOKEN_REQUEST, _TOKEN_REQUEST.pack(*self))

    @classmethod
    def parse(cls, body: bytes) -> TokenRequest:
        return cls(*unpack(_TOKEN_REQUEST, body))


class TokenSlice(NamedTuple):
    """One sealed slice of the CA's grant."""

    tag: bytes
    sealed: bytes

    def encode(self) -> bytes:
        return frame(Kind.TOKEN_PART, self.tag + self.sealed)

    @classmethod
    def parse(cls, body: bytes) -> TokenSlice:
        if len(body) <= TAG_SIZE:
            raise Refused(Reason.MALFORMED)
        return cls(body[:TAG_SIZE], body[TAG_SIZE:])


_FRAGMENT = Struct(f">{HINT_SIZE}s{TAG_SIZE}sBB")
MAX_FRAGMENT_DATA = MAX_BODY - _FRAGMENT.size
MAX_FRAGMENTS = 3  # RSUs before 0.3.0 take two, which hold any report but that of a large message


class ReportFragment(NamedTuple):
    """A report holds a whole message and more, so it may take several frames."""

    hint: bytes
    tag: bytes
    number: int
    total: int
    data: bytes

    def encode(self) -> bytes:
        return frame(Kind.REPORT, _FRAGMENT.pack(*self[:-1]) + self.data)

    @classmethod
    def parse(cls, body: bytes) -> ReportFragment:
        fragment = cls._make((*unpack_head(_FRAGMENT, body), body[_FRAGMENT.size :]))
        if not fragment.number < fragment.total <= MAX_FRAGMENTS:
            raise Refused(Reason.MALFORMED)
        return fragment
