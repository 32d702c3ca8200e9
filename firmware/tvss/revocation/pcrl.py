"""The local list of revoked PCs and RSUs, as the backend signs it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from struct import Struct
from typing import ClassVar, NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, is_signed, label
from tvss.pki.layout import VERSION, check_version, split, unpack_head
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss.wire.frames import MAX_PCRL_SIZE

MAX_PCS = 65_535  # in one list
MAX_RSUS = 4096
MAX_WINDOWS = 255
DIGEST_SIZE = 8

RSU_ENTRY = Struct(">II")  # number, the time at which its last certificate expires

_CONTEXT = label("pcrl")
_DIGEST = label("pcrl digest")
_HEAD = Struct(">BIBH")  # version, time of issue, windows, RSUs
_GROUP = Struct(">IH")  # window, PCs; then their ids


def pcrl_digest(raw: bytes) -> bytes:
    return digest(_DIGEST, raw)[:DIGEST_SIZE]


class Pcrl(NamedTuple):
    """The content of a whole list."""

    issued: int
    pcs: Mapping[int, Collection[bytes]]  # each PC's `list_entry`, by the window with which it expires
    rsus: Mapping[int, int]

    @classmethod
    def of(cls, issued: int, pcs: Iterable[tuple[int, bytes]], rsus: Mapping[int, int]) -> Pcrl:
        by_window: dict[int, list[bytes]] = {}
        for window, entry in pcs:
            by_window.setdefault(window, []).append(entry)
        return cls(issued, by_window, rsus)

    def sign(self, key: SigningKey, certificate: BackendCertificate) -> bytes:
        groups = {window: ids for window, ids in self.pcs.items() if ids}
        if len(groups) > MAX_WINDOWS or len(self.rsus) > MAX_RSUS or sum(map(len, groups.values())) > MAX_PCS:
            raise Refused(Reason.TOO_LONG)
        parts = [_HEAD.pack(VERSION, self.issued, len(groups), len(self.rsus)), certificate.raw]
        for window, ids in sorted(groups.items()):
            parts += [_GROUP.pack(window, len(ids)), *sorted(ids)]
        parts += [RSU_ENTRY.pack(*entry) for entry in sorted(self.rsus.items())]
        return key.signed(_CONTEXT, b"".join(parts))

    @classmethod
    def read(cls, raw: bytes, anchor: Anchor, now: float | None) -> Pcrl:
        whole = WholeList(raw)
        whole.verify(anchor, now)
        return cls(whole.issued, {window: sorted(ids) for window, ids in whole.pcs.items()}, whole.rsus)


class SignedLists(NamedTuple):
    """One RSU's list, whole and in parts with the nearest first. A 0.1.0 backend gives no parts."""

    whole: bytes
    parts: Sequence[bytes] = ()


class SignedList(ABC):
    """A whole list or a part of one, with the bytes that a backend signed."""

    CONTEXT: ClassVar[bytes]

    def __init__(
        self, raw: bytes, signer: BackendCertificate, counts: dict[int, int], rsus: dict[int, int]
    ) -> None:
        self.raw = raw
        self.digest = pcrl_digest(raw)
        self.signer = signer
        self.counts = counts  # of PCs, by window
        self.count = sum(counts.values())
        self.rsus = rsus

    def verify(self, anchor: Anchor, now: float | None) -> None:
        """With no `now`, as for our own stored copy, an expired signer will do."""
        self.signer.check_signature(anchor)
        if now is not None:
            self.signer.check_time(anchor, now)
        if not is_signed(self.signer.public, self.CONTEXT, self.raw):
            raise Refused(Reason.LIST_FORGED)

    def count_from(self, window: int) -> int:
        return sum(count for listed, count in self.counts.items() if listed >= window)

    @abstractmethod
    def lists(self, window: int, entry: bytes) -> bool: ...


class WholeList(SignedList):
    """A whole list as it is held. Parsing checks the shape alone; `verify` checks the rest."""

    CONTEXT = _CONTEXT

    def __init__(self, raw: bytes) -> None:
        check_version(raw)
        _, self.issued, windows, rsu_count = unpack_head(_HEAD, raw)
        if len(raw) > MAX_PCRL_SIZE or rsu_count > MAX_RSUS:
            raise Refused(Reason.TOO_LONG)
        offset, body = _HEAD.size + BackendCertificate.SIZE, raw[:-SIGNATURE_SIZE]
        signer = BackendCertificate(raw[_HEAD.size : offset])
        self.pcs: dict[int, frozenset[bytes]] = {}
        for _ in range(windows):
            window, count = unpack_head(_GROUP, body, offset)
            if window in self.pcs:  # or the second group would hide the first
                raise Refused(Reason.MALFORMED)
            start, offset = offset + _GROUP.size, offset + _GROUP.size + count * PC_ID_SIZE
            self.pcs[window] = frozenset(split(body[start:offset], PC_ID_SIZE))
        if len(body) != offset + rsu_count * RSU_ENTRY.size:
            raise Refused(Reason.MALFORMED)
        counts = {window: len(ids) for window, ids in self.pcs.items()}
        super().__init__(raw, signer, counts, dict(RSU_ENTRY.iter_unpack(body[offset:])))

    def lists(self, window: int, entry: bytes) -> bool:
        return entry in self.pcs.get(window, ())
