"""A throw-away PKI in memory, with no servers: for `tvss selftest`, `tvss bench`, the lab and the tests."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki import chain
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS, Anchor
from tvss.pki.authority import Authority
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes, SigningKey
from tvss.pki.opening import OpeningKeys
from tvss.pki.pseudonym import PC_ID_SIZE, Pseudonym
from tvss.pki.ratchet import Ratchet
from tvss.pki.region import Position
from tvss.revocation.parts import Pc, sign_parts
from tvss.revocation.pcrl import Pcrl, SignedLists
from tvss.revocation.revoked_backends import NOTICE_CONTEXT, backend_id
from tvss.revocation.tbl import TBL_ENTRY
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.rsu.sealing import seal_records
from tvss.rsu.stock import Stock

TEST_PLACE = Position.from_degrees(41.14, -104.82)
VALIDITY = 365 * 86_400
MAX_REACH = 97
TIERS = 8  # over which a list's filler is spread


class _EndlessStock(Stock):
    """Stands in for the CA and the backhaul, and makes each blank only when it is about to be needed."""

    def __init__(self, anchor: Anchor, make: Callable[[int, int], list[bytes]]) -> None:
        super().__init__(anchor)
        self._make = make

    def _shelf(self, epoch: int, needed: int = 1) -> list[bytes]:
        if (short := needed - len(super()._shelf(epoch))) > 0:
            self.add(epoch, self._make(epoch, short))
        return super()._shelf(epoch)


class ThrowawayPki:
    """Everything that it makes is valid from `now`. A seeded `random_bytes` makes a run repeatable."""

    def __init__(
        self,
        now: float,
        window_seconds: int = DEFAULT_WINDOW_SECONDS,
        random_bytes: RandomBytes = os.urandom,
        records: str = "clear",
    ) -> None:
        self.records = records  # the mode of its RSUs, unless `rsu` is given another
        self.now = now
        self.random_bytes = random_bytes
        self.authority = Authority.create(window_seconds, random_bytes)
        self.window = self.authority.anchor.window(now)
        self.backend_key = self._new_key()
        self.chains: list[bytes] = []  # each vehicle's pair at `window`, by enrolment number
        self._validity = (self.authority.anchor.start_of(self.window), int(now) + VALIDITY)
        self._rsus = 0
        self._modes: dict[int, str] = {}
        self._opening_keys: dict[int, OpeningKeys] = {}
        self.backend = self.authority.certify_backend(self.backend_key.public, *self._validity)

    @property
    def anchor(self) -> Anchor:
        """A copy, since each box learns of new CA keys for itself."""
        return Anchor(self.authority.anchor.raw_keys)

    def enrol_rsu(self, position: Position = TEST_PLACE) -> tuple[RsuCertificate, SigningKey]:
        key = self._new_key()
        self._rsus += 1
        return self.authority.certify_rsu(key.public, *self._validity, self._rsus, position, MAX_REACH), key

    def enrol_vehicle(self, tokens: int, first_window: int | None = None) -> Wallet:
        key, number, first = self._new_key(), len(self.chains), first_window or self.window
        self.chains.append(self.random_bytes(chain.PAIR_SIZE))
        certificate = self.authority.certify_vehicle(key.public, *self._validity, number)
        wallet = Wallet(self.anchor, certificate, key, Ratchet(self.window, self.random_bytes(KEY_SIZE)))
        pair = chain.advance(self.chains[number], first - self.window)
        wallet.add_tokens(self.authority.tokens(number, pair, first, tokens))
        return wallet

    def rsu(
        self, position: Position = TEST_PLACE, options: RsuOptions = RsuOptions(), records: str = ""
    ) -> Rsu:
        """With `records` at "blanks", it never runs out of them."""
        anchor, (certificate, key) = self.anchor, self.enrol_rsu(position)
        self._modes[certificate.number] = mode = records or self.records
        stock = _EndlessStock(anchor, partial(self.blanks, certificate)) if mode == "blanks" else None
        return Rsu(anchor, certificate, key, options, self.random_bytes, stock)

    def blanks(self, rsu: RsuCertificate, epoch: int, count: int) -> list[bytes]:
        return self.authority.blanks(rsu, epoch, count, self.random_bytes)

    def uploads(self, rsu: Rsu, records: Iterable[bytes]) -> list[bytes]:
        """What the backend gets of the records that this RSU has spooled."""
        number, anchor = rsu.certificate.number, self.authority.anchor
        if self._modes.get(number, self.records) == "clear":
            return list(records)
        if number not in self._opening_keys:
            self._opening_keys[number] = self.authority.opening_keys(number, anchor.epoch(self.window))
        return seal_records(records, self._opening_keys[number], anchor)

    def revoke_blanks(self, rsu: RsuCertificate, window: int) -> bytes:
        """The CA's notice, were it to revoke that RSU in that window."""
        epoch = self.authority.anchor.epoch(window)
        [notice] = self.authority.revoke_blanks([(rsu.number, epoch), (rsu.number, epoch + 1)])
        return notice

    def obu(
        self, position: Position = TEST_PLACE, options: ObuOptions = ObuOptions(), tokens: int = 16
    ) -> Obu:
        obu = Obu(self.enrol_vehicle(tokens), options, self.random_bytes)
        obu.set_position(position)
        return obu

    def pcrl(
        self,
        filler: int = 0,
        pseudonyms: Iterable[Pseudonym] = (),
        rsus: Mapping[int, int] | None = None,
        filler_window: int | None = None,
    ) -> bytes:
        """As `lists`, in the whole form alone, which is all that a 0.1.0 backend signs."""
        return self._whole(self._tiers(filler, pseudonyms, filler_window), rsus or {})

    def lists(
        self,
        filler: int = 0,
        pseudonyms: Iterable[Pseudonym] = (),
        rsus: Mapping[int, int] | None = None,
        filler_window: int | None = None,
    ) -> SignedLists:
        """A signed list of these PCs and RSUs, and `filler` entries that are nobody's.

        The filler is spread over this window and the next two, as look-ahead spreads a real list, and
        evenly over the tiers of need, as along one road. The PCs are in the nearest part.
        """
        return self.sign_lists(self._tiers(filler, pseudonyms, filler_window), rsus or {})

    def sign_lists(self, tiers: Sequence[Sequence[Pc]], rsus: Mapping[int, int]) -> SignedLists:
        return SignedLists(self._whole(tiers, rsus), sign_parts(tiers, rsus, self.backend_key, self.backend))

    def revoke_backend(self) -> bytes:
        """The CA's notice. Lists are signed by a new backend from now on."""
        notice = self.authority.signed(NOTICE_CONTEXT, backend_id(self.backend_key.public))
        self.backend_key = self._new_key()
        self.backend = self.authority.certify_backend(self.backend_key.public, *self._validity)
        return notice

    def tbl_entry(self, wallet: Wallet, window: int) -> bytes:
        """Revokes a vehicle from `window` on."""
        pair = chain.advance(self.chains[wallet.certificate.number], window - self.window)
        return TBL_ENTRY.pack(window, max(wallet.tokens, default=window), pair)

    def _tiers(self, filler: int, pseudonyms: Iterable[Pseudonym], window: int | None) -> list[list[Pc]]:
        tiers: list[list[Pc]] = [[] for _ in range(TIERS)]
        for count in range(filler):
            listed_for = self.window + count % 3 if window is None else window
            tiers[count % TIERS].append((listed_for, self.random_bytes(PC_ID_SIZE)))
        tiers[0] += [(pseudonym.window, pseudonym.list_entry) for pseudonym in pseudonyms]
        return tiers

    def _whole(self, tiers: Sequence[Sequence[Pc]], rsus: Mapping[int, int]) -> bytes:
        pcs = (pc for tier in tiers for pc in tier)
        return Pcrl.of(int(self.now), pcs, rsus).sign(self.backend_key, self.backend)

    def _new_key(self) -> SigningKey:
        return SigningKey(self.random_bytes(KEY_SIZE))
