"""TokenGen's messages, sealed between a vehicle and the CA so that an RSU can carry them unread.

A grant comes in slices that each fit a frame and open alone, so a contact cut short still yields tokens.

A renewed EC travels in a grant as if it were a token for window 0. No carrier can tell it from one, and a
0.1.0 box drops it as a token that is past.
"""

from __future__ import annotations

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import CaKey
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE, RandomBytes, SigningKey, label, verifies
from tvss.pki.layout import VERSION, check_version, split, unpack_head
from tvss.pki.sealing import QUESTION_OVERHEAD, REPLY_OVERHEAD, ReplyKey, SealingKey, tag_of
from tvss.pki.status_codes import OK, code_of, reason_of
from tvss.pki.token import TOKEN_SIZE, HeldToken

TOKENS_PER_SLICE = 10
MAX_SLICE_SIZE = REPLY_OVERHEAD + 1 + TOKENS_PER_SLICE * TOKEN_SIZE
MAX_OVER_THE_AIR = 100  # tokens in one grant that an RSU carries

SEAL_CONTEXT = label("tokengen")
_PROOF = label("tokengen proof")
_HEAD = Struct(">BB")  # version, the generation of the CA key that it is sealed to
_WINDOW_RANGE = Struct(">IHI")  # first window, count, the time at which the request lapses
_RENEWAL = bytes(5)  # where a token has its generation and window

REQUEST_SIZE = (
    _HEAD.size + QUESTION_OVERHEAD + _WINDOW_RANGE.size + EnrolmentCertificate.SIZE + SIGNATURE_SIZE
)


class WindowRange(NamedTuple):
    """Which windows' tokens a request asks for, and until when."""

    first_window: int
    windows: int
    lapses_at: int  # bounds how long a carrier can replay it


def request_tag(request: bytes) -> bytes:
    return tag_of(request[_HEAD.size :])


def make_request(
    ca_key: CaKey,
    certificate: EnrolmentCertificate,
    key: SigningKey,
    window_range: WindowRange,
    fresh: SealingKey,
) -> tuple[bytes, ReplyKey]:
    body = _WINDOW_RANGE.pack(*window_range) + certificate.raw
    # The proof covers the fresh key, so nobody can move it into a request whose reply they can read.
    proof = key.sign(_PROOF, fresh.public + body)
    question, reply_key = fresh.ask(ca_key.sealing, SEAL_CONTEXT, body + proof)
    return _HEAD.pack(VERSION, ca_key.generation) + question, reply_key


class OpenedRequest(NamedTuple):
    """The asker holds the EC's key. Whether the EC is one of ours is for the CA's records to say."""

    certificate: EnrolmentCertificate
    window_range: WindowRange
    reply_key: ReplyKey


def check_request(request: bytes) -> bytes:
    """Its shape alone."""
    check_version(request)
    if len(request) != REQUEST_SIZE:
        raise Refused(Reason.MALFORMED)
    return request


def open_request(sealing_keys: Sequence[SealingKey], request: bytes) -> OpenedRequest:
    generation = unpack_head(_HEAD, check_request(request))[1]
    if generation >= len(sealing_keys):
        raise Refused(Reason.CA_KEY_UNKNOWN)
    question = request[_HEAD.size :]
    plain, reply_key = sealing_keys[generation].open(SEAL_CONTEXT, question)
    body, proof = plain[:-SIGNATURE_SIZE], plain[-SIGNATURE_SIZE:]
    certificate = EnrolmentCertificate(body[_WINDOW_RANGE.size :])
    if not verifies(certificate.public, _PROOF, question[:KEY_SIZE] + body, proof):
        raise Refused(Reason.EC_INVALID)
    return OpenedRequest(certificate, WindowRange(*_WINDOW_RANGE.unpack_from(body)), reply_key)


def seal_grant(
    reply_key: ReplyKey,
    tokens: Sequence[HeldToken],
    random_bytes: RandomBytes,
    renewed: EnrolmentCertificate | None = None,
) -> list[bytes]:
    entries = [(_RENEWAL + renewed.raw).ljust(TOKEN_SIZE, b"\0")] if renewed else []
    entries += [token.raw for token in tokens]
    slices = (entries[start : start + TOKENS_PER_SLICE] for start in range(0, len(entries), TOKENS_PER_SLICE))
    return [reply_key.seal(bytes([OK]) + b"".join(grant_slice), random_bytes) for grant_slice in slices]


def seal_refusal(reply_key: ReplyKey, reason: Reason, random_bytes: RandomBytes) -> list[bytes]:
    return [reply_key.seal(bytes([code_of(reason)]), random_bytes)]


class GrantSlice(NamedTuple):
    """What one slice of a grant holds."""

    tokens: list[HeldToken]
    certificate: EnrolmentCertificate | None  # a renewed one


def read_slice(reply_key: ReplyKey, grant_slice: bytes) -> GrantSlice | Reason:
    """The slice's contents, or why the CA gave none. Raises `Refused` if it is not the CA's reply."""
    plain = reply_key.open(grant_slice)
    if not plain:
        raise Refused(Reason.MALFORMED)
    if plain[0] != OK:
        return reason_of(plain[0])
    entries, certificate = split(plain[1:], TOKEN_SIZE), None
    if entries and entries[0].startswith(_RENEWAL):
        certificate = EnrolmentCertificate(entries.pop(0)[len(_RENEWAL) :][: EnrolmentCertificate.SIZE])
    return GrantSlice([HeldToken(raw) for raw in entries], certificate)
