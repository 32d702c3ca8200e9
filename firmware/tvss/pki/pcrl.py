"""The local list of revoked PCs and RSUs: as the backend signs it, and as a box holds it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from struct import Struct
from typing import ClassVar, NamedTuple

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, is_signed, label
from tvss.pki.layout import VERSION, check_version, split, unpack_head
from tvss.pki.list_shares import ListShares
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss.pki.revoked_backends import MAX_REVOKED_BACKENDS, RevokedBackends, backend_id

MAX_PCS = 65_535  # in one list
MAX_RSUS = 4096
MAX_WINDOWS = 255
MAX_PCRL_SIZE = 700_000  # above any list within those three limits
DIGEST_SIZE = 8
SIGNERS = 8  # backends whose lists a box holds at once
KNOWN_RSU_LISTS = 32
OWN_COPY = 0  # the supplier of what a box has from its own disk or backend; no RSU has this number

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


class Signer:
    """All that a box holds on one backend's word. Each has its own room, so none can fill another's."""

    def __init__(self, generation: int = 0) -> None:
        self.generation = generation  # of its newest certificate
        self.shares = ListShares()
        self.rsus: BoundedTable[int, int] = BoundedTable(2 * MAX_RSUS)
        self.rsu_lists: BoundedTable[bytes, None] = BoundedTable(KNOWN_RSU_LISTS)  # digests, of RSUs alone

    def list_rsus(self, rsus: Mapping[int, int]) -> None:
        """Past the limit, those that have gone longest without being listed again give way."""
        for number, until in rsus.items():
            self.rsus.put(number, max(until, self.rsus.pop(number, 0)))


class Revocations:
    """What a box holds of the lists. An entry leaves by expiring, or with the backend that signed it."""

    def __init__(self) -> None:
        self.rsus: dict[int, int] = {}  # from all signers
        self.signers: BoundedTable[bytes, Signer] = BoundedTable(SIGNERS)
        # By id: the CA generation that said so.
        self.revoked_backends: BoundedTable[bytes, int] = BoundedTable(2 * MAX_REVOKED_BACKENDS)
        # What 0.1.0 stored names no signer.
        self.pcs: dict[int, set[bytes]] = {}
        self.unknown_signer = Signer()
        # What `expire` has removed stays out, or replayed old lists could crowd out the live entries.
        self._oldest_window = 0
        self._expired_at = 0.0

    def add(self, signed: SignedList, supplier: int) -> int:
        """Takes a verified list from that RSU. Returns how many PCs there was no room for."""
        self.check_backend(signed.signer)
        signer = self.signer(backend_id(signed.signer.public), signed.signer.generation)
        self.list_rsus(signer, signed.rsus)
        if signed.count_from(self._oldest_window):
            return signer.shares.add(signed, supplier)
        signer.rsu_lists.put(signed.digest, None)
        return 0

    def claim(self, digest: bytes, supplier: int) -> bool:
        """Whether that list is held. If so it now counts as given by this RSU too."""
        for signer in self.signers.values():
            if digest in signer.shares.lists:
                signer.shares.add(signer.shares.lists[digest], supplier)
                return True
        return any(digest in signer.rsu_lists for signer in self.signers.values())

    def narrow(self, supplier: int, digests: Iterable[bytes]) -> None:
        """The RSU's newest list is whole, and takes the place of the PCs that it gave before."""
        digests = list(digests)
        for signer in self.signers.values():
            signer.shares.narrow(supplier, digests)

    def merge(self, pcrl: Pcrl) -> None:
        """Takes entries whose signer is not known."""
        for window, ids in pcrl.pcs.items():
            if window >= self._oldest_window:
                self.pcs.setdefault(window, set()).update(ids)
        self.list_rsus(self.unknown_signer, pcrl.rsus)

    def signer(self, id: bytes, generation: int) -> Signer:
        if id not in self.signers:
            self.signers.put(id, Signer())
            self._gather_rsus()
        self.signers.move_to_end(id)
        self.signers[id].generation = max(self.signers[id].generation, generation)
        return self.signers[id]

    def list_rsus(self, signer: Signer, rsus: Mapping[int, int]) -> None:
        if live := {number: until for number, until in rsus.items() if until > self._expired_at}:
            signer.list_rsus(live)
            self._gather_rsus()

    def check_backend(self, certificate: BackendCertificate) -> None:
        if backend_id(certificate.public) in self.revoked_backends:
            raise Refused(Reason.BACKEND_REVOKED)

    def revoke_backends(self, notice: RevokedBackends) -> bool:
        """Drops all that they signed, or may have signed. False if none of them is news."""
        news = [id for id in notice.ids if id not in self.revoked_backends]
        for id in notice.ids:
            self.revoked_backends.put(id, max(notice.generation, self.revoked_backends.pop(id, 0)))
            self.signers.pop(id, None)
        if news:
            self.pcs, self.unknown_signer = {}, Signer()
            self._gather_rsus()
        return bool(news)

    def clear_lists(self) -> None:
        self.signers.clear()
        self._gather_rsus()

    def expire(self, anchor: Anchor, time: float) -> None:
        """What rests on a retired CA key goes too, since that key may have been stolen."""
        oldest = anchor.window(time - anchor.edge_skew)
        if time < self._expired_at:  # the clock was ahead, and RSUs may have been dropped too soon
            for signer in self.signers.values():
                signer.rsu_lists.clear()
        self._oldest_window, self._expired_at = oldest, time
        self.pcs = {window: ids for window, ids in self.pcs.items() if window >= oldest}
        for id in [id for id, held in self.signers.items() if anchor.is_retired(held.generation, time)]:
            del self.signers[id]
        for id in [id for id, held in self.revoked_backends.items() if anchor.is_retired(held, time)]:
            del self.revoked_backends[id]
        for signer in (self.unknown_signer, *self.signers.values()):
            signer.shares.expire(oldest)
            for number in [number for number, until in signer.rsus.items() if until <= time]:
                del signer.rsus[number]
        self._gather_rsus()

    def lists_pc(self, window: int, entry: bytes) -> bool:
        for signer in self.signers.values():
            if signer.shares.lists_pc(window, entry):
                return True
        return entry in self.pcs.get(window, ())

    def count_from(self, window: int) -> int:
        """A PC counts once for each different list that has it."""
        window = max(window, self._oldest_window)
        lists = (held for signer in self.signers.values() for held in signer.shares.lists.values())
        unsigned = sum(len(ids) for listed, ids in self.pcs.items() if listed >= window)
        return unsigned + sum(held.count_from(window) for held in lists)

    def _gather_rsus(self) -> None:
        self.rsus = dict(self.unknown_signer.rsus)
        for signer in self.signers.values():
            self.rsus.update(signer.rsus)
