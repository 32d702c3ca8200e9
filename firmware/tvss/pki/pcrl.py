"""The local list of revoked PCs and RSUs: as the backend signs it, and as a box holds it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, is_signed, label
from tvss.pki.layout import VERSION, check_version, split, unpack_head
from tvss.pki.pseudonym import PC_ID_SIZE

MAX_PCS = 65_535  # in one list
MAX_RSUS = 4096
MAX_WINDOWS = 255
MAX_PCRL_SIZE = 700_000  # above any list within those three limits
MAX_HELD = 2 * MAX_PCS  # PCs that a vehicle holds from all the lists it has merged
DIGEST_SIZE = 8

_CONTEXT = label("pcrl")
_DIGEST = label("pcrl digest")
_HEAD = Struct(">BIBH")  # version, time of issue, windows, RSUs
_GROUP = Struct(">IH")  # window, PCs; then their ids
_RSU = Struct(">II")  # number, the time at which its last certificate expires


def pcrl_digest(raw: bytes) -> bytes:
    return digest(_DIGEST, raw)[:DIGEST_SIZE]


class Pcrl(NamedTuple):
    issued: int
    pcs: Mapping[int, Collection[bytes]]  # each PC's `list_entry`, by the window with which it expires
    rsus: Mapping[int, int]

    def sign(self, key: SigningKey, certificate: BackendCertificate) -> bytes:
        groups = {window: ids for window, ids in self.pcs.items() if ids}
        if len(groups) > MAX_WINDOWS or len(self.rsus) > MAX_RSUS or sum(map(len, groups.values())) > MAX_PCS:
            raise Refused(Reason.TOO_LONG)
        parts = [_HEAD.pack(VERSION, self.issued, len(groups), len(self.rsus)), certificate.raw]
        for window, ids in sorted(groups.items()):
            parts += [_GROUP.pack(window, len(ids)), *sorted(ids)]
        parts += [_RSU.pack(*entry) for entry in sorted(self.rsus.items())]
        return key.signed(_CONTEXT, b"".join(parts))

    @classmethod
    def read(cls, raw: bytes, anchor: Anchor, now: float | None) -> Pcrl:
        """Verifies and parses. With no `now`, as for our own stored copy, an expired signer will do."""
        check_version(raw)
        _, issued, windows, rsu_count = unpack_head(_HEAD, raw)
        if len(raw) > MAX_PCRL_SIZE or rsu_count > MAX_RSUS:
            raise Refused(Reason.TOO_LONG)
        offset = _HEAD.size + BackendCertificate.SIZE
        signer = BackendCertificate(raw[_HEAD.size : offset])
        signer.check_signature(anchor)
        if now is not None:
            signer.check_time(anchor, now)
        if not is_signed(signer.public, _CONTEXT, raw):
            raise Refused(Reason.LIST_FORGED)
        body, pcs = raw[:-SIGNATURE_SIZE], {}
        for _ in range(windows):
            window, count = unpack_head(_GROUP, body, offset)
            if window in pcs:  # or the second group would hide the first
                raise Refused(Reason.MALFORMED)
            start, offset = offset + _GROUP.size, offset + _GROUP.size + count * PC_ID_SIZE
            pcs[window] = split(body[start:offset], PC_ID_SIZE)
        if len(body) != offset + rsu_count * _RSU.size:
            raise Refused(Reason.MALFORMED)
        return cls(issued, pcs, dict(_RSU.iter_unpack(body[offset:])))


class Revocations:
    """Lists merged together. An entry leaves only by expiring, so an old list undoes nothing."""

    def __init__(self) -> None:
        self.pcs: dict[int, set[bytes]] = {}
        self.rsus: dict[int, int] = {}
        # What `expire` has removed stays out, or replayed old lists could crowd out the live entries.
        self._oldest_window = 0
        self._expired_at = 0.0

    def merge(self, pcrl: Pcrl) -> int:
        """Returns how many entries there was no room for; the latest to expire give way."""
        for window, ids in pcrl.pcs.items():
            if window >= self._oldest_window:
                self.pcs.setdefault(window, set()).update(ids)
        for number, until in pcrl.rsus.items():
            if until > self._expired_at:
                self.rsus[number] = max(until, self.rsus.get(number, 0))
        lost = 0
        while sum(map(len, self.pcs.values())) > MAX_HELD or len(self.pcs) > MAX_WINDOWS:
            lost += len(self.pcs.pop(max(self.pcs)))
        while len(self.rsus) > 2 * MAX_RSUS:
            lost += 1
            self.rsus.popitem()
        return lost

    def expire(self, anchor: Anchor, time: float) -> None:
        oldest = anchor.window(time - anchor.edge_skew)
        self._oldest_window, self._expired_at = oldest, time
        self.pcs = {window: ids for window, ids in self.pcs.items() if window >= oldest}
        self.rsus = {number: until for number, until in self.rsus.items() if until > time}

    def lists_pc(self, window: int, entry: bytes) -> bool:
        return entry in self.pcs.get(window, ())

    def count_from(self, window: int) -> int:
        return sum(len(ids) for listed, ids in self.pcs.items() if listed >= window)
