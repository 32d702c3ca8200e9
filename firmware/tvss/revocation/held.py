"""The lists that a box holds: room for each backend, and in that a share for each RSU that gave some."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate, RsuCertificate
from tvss.revocation.legacy import Unattributed
from tvss.revocation.pcrl import MAX_RSUS, SignedList
from tvss.revocation.revoked_backends import MAX_REVOKED_BACKENDS, RevokedBackends, backend_id
from tvss.revocation.void_blanks import VoidBlanks

MAX_HELD = 200_000  # PCs: three of the largest lists
LEAST_ROOM = 512  # what a short list counts for, since each list held slows a look-up
SUPPLIERS = 64
KNOWN_PCS = 2048
SIGNERS = 8  # backends whose lists a box holds at once
OWN_COPY = 0  # the supplier of what a box has from its own disk or backend; no RSU has this number


def _room(lists: Iterable[SignedList]) -> int:
    return sum(max(LEAST_ROOM, held.count) for held in lists)


class Signer:
    """All that a box holds on one backend's word. Each has its own room, so none can fill another's.

    A list stays while any RSU's share has it, so no RSU can push out or take back what another gave.
    """

    def __init__(self) -> None:
        self.generation = 0  # of its newest certificate
        self.rsus: BoundedTable[int, int] = BoundedTable(2 * MAX_RSUS)
        self.lists: dict[bytes, SignedList] = {}  # by digest, in order of arrival
        self._shares: BoundedTable[int, dict[bytes, SignedList]] = BoundedTable(SUPPLIERS)
        self._arrivals: dict[bytes, int] = {}
        self._arrived = 0
        # For each PC asked about: how many lists had arrived by then, and which of them lists it.
        self._verdicts: BoundedTable[tuple[int, bytes], tuple[int, bytes]] = BoundedTable(KNOWN_PCS)

    def add(self, signed: SignedList, supplier: int) -> int:
        """Returns how many PCs there was no room for. The largest share gives up its last list."""
        if is_new := signed.digest not in self.lists:
            self._arrived += 1
            self.lists[signed.digest], self._arrivals[signed.digest] = signed, self._arrived
        is_crowded = supplier not in self._shares and len(self._shares) == SUPPLIERS
        share = self._shares.pop(supplier, {})
        share[signed.digest] = self.lists[signed.digest]
        self._shares.put(supplier, share)
        lost = self._drop_unclaimed() if is_crowded else 0
        while is_new and _room(self.lists.values()) > MAX_HELD:
            max(self._shares.values(), key=lambda share: _room(share.values())).popitem()
            lost += self._drop_unclaimed()
        return lost

    def share_of(self, supplier: int) -> list[SignedList]:
        return list(self._shares.get(supplier, {}).values())

    def narrow(self, supplier: int, digests: Iterable[bytes]) -> None:
        """The RSU's share becomes these lists, in this order, which supersede whatever else it gave."""
        if share := self._shares.get(supplier):
            self._shares[supplier] = {digest: share[digest] for digest in digests if digest in share}
            self._drop_unclaimed()

    def expire(self, oldest_window: int) -> None:
        for supplier, share in list(self._shares.items()):
            self._shares[supplier] = {
                digest: held for digest, held in share.items() if held.count_from(oldest_window)
            }
            if not self._shares[supplier]:
                del self._shares[supplier]
        self._drop_unclaimed()
        self._verdicts.clear()  # they tell which vehicles were met

    def lists_pc(self, window: int, entry: bytes) -> bool:
        """Each PC is looked for once in each list, however many messages it signs."""
        checked, found = self._verdicts.get((window, entry), (0, b""))
        if found in self.lists or (checked == self._arrived and not found):
            return bool(found)
        checked, found = 0 if found else checked, b""
        for digest, held in reversed(self.lists.items()):
            if self._arrivals[digest] <= checked:
                break
            if held.lists(window, entry):
                found = digest
                break
        self._verdicts.put((window, entry), (self._arrived, found))
        return bool(found)

    def _drop_unclaimed(self) -> int:
        lost = 0
        for digest in set(self.lists).difference(*self._shares.values()):
            lost += self.lists.pop(digest).count
            del self._arrivals[digest]
        return lost


class Revocations:
    """What a box holds of the lists. An entry leaves by expiring, or with the backend that signed it."""

    def __init__(self) -> None:
        self.rsus: dict[int, int] = {}  # from all signers
        self.signers: BoundedTable[bytes, Signer] = BoundedTable(SIGNERS)
        # By id: the CA generation that said so.
        self.revoked_backends: BoundedTable[bytes, int] = BoundedTable(2 * MAX_REVOKED_BACKENDS)
        self.unattributed = Unattributed({}, {})
        self.last_supplier = OWN_COPY
        self.blanks = VoidBlanks()
        # What `expire` has removed stays out, or replayed old lists could crowd out the live entries.
        self._oldest_window = 0
        self._expired_at = 0.0

    def add(self, signed: SignedList, supplier: int) -> int:
        """Takes a verified list from that RSU. Returns how many PCs there was no room for."""
        self.check_backend(signed.signer)
        signer = self.signer(backend_id(signed.signer.public), signed.signer.generation)
        self.list_rsus(signer, signed.rsus)
        self.last_supplier = supplier
        return signer.add(signed, supplier) if signed.count_from(self._oldest_window) else 0

    def claim(self, digest: bytes, supplier: int) -> bool:
        """Whether that list is held. If so it now counts as given by this RSU too."""
        for signer in self.signers.values():
            if digest in signer.lists:
                signer.add(signer.lists[digest], supplier)
                self.last_supplier = supplier
                return True
        return False

    def narrow(self, supplier: int, digests: Iterable[bytes]) -> None:
        """The RSU's newest list is whole, and takes the place of the PCs that it gave before."""
        digests = list(digests)
        for signer in self.signers.values():
            signer.narrow(supplier, digests)

    def restore(self, unattributed: Unattributed) -> None:
        self.unattributed = unattributed
        self._gather_rsus()

    def signer(self, id: bytes, generation: int) -> Signer:
        if id not in self.signers:
            self.signers.put(id, Signer())
            self._gather_rsus()
        self.signers.move_to_end(id)
        self.signers[id].generation = max(self.signers[id].generation, generation)
        return self.signers[id]

    def list_rsus(self, signer: Signer, rsus: Mapping[int, int]) -> None:
        if live := {number: until for number, until in rsus.items() if until > self._expired_at}:
            # Past the limit, those that have gone longest without being listed again give way.
            for number, until in live.items():
                signer.rsus.put(number, max(until, signer.rsus.pop(number, 0)))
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
            self.restore(Unattributed({}, {}))
        return bool(news)

    def clear_lists(self) -> None:
        self.signers.clear()
        self._gather_rsus()

    def expire(self, anchor: Anchor, time: float) -> None:
        """What rests on a retired CA key goes too, since that key may have been stolen."""
        oldest = anchor.window(time - anchor.edge_skew)
        self._oldest_window, self._expired_at = oldest, time
        self.unattributed.expire(oldest, time)
        self.blanks.expire(anchor, time)
        for id in [id for id, held in self.signers.items() if anchor.is_retired(held.generation, time)]:
            del self.signers[id]
        for id in [id for id, held in self.revoked_backends.items() if anchor.is_retired(held, time)]:
            del self.revoked_backends[id]
        for signer in self.signers.values():
            signer.expire(oldest)
            for number in [number for number, until in signer.rsus.items() if until <= time]:
                del signer.rsus[number]
        self._gather_rsus()

    def lists_issuer(self, issuer: RsuCertificate) -> bool:
        return issuer.number in self.rsus or (issuer.is_blank and self.blanks.voids(issuer))

    def lists_pc(self, window: int, entry: bytes) -> bool:
        for signer in self.signers.values():
            if signer.lists_pc(window, entry):
                return True
        return entry in self.unattributed.pcs.get(window, ())

    def count_from(self, window: int) -> int:
        """A PC counts once for each different list that has it."""
        window = max(window, self._oldest_window)
        lists = (held for signer in self.signers.values() for held in signer.lists.values())
        return self.unattributed.count_from(window) + sum(held.count_from(window) for held in lists)

    def _gather_rsus(self) -> None:
        self.rsus = dict(self.unattributed.rsus)
        for signer in self.signers.values():
            self.rsus.update(signer.rsus)
