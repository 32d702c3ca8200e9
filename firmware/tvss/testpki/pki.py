"""A throw-away PKI in memory, with no servers: for `tvss selftest`, `tvss bench`, the lab and the tests."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping

from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki import chain
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS, Anchor
from tvss.pki.authority import Authority
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes, SigningKey
from tvss.pki.pcrl import Pcrl
from tvss.pki.pseudonym import PC_ID_SIZE, Pseudonym
from tvss.pki.ratchet import Ratchet
from tvss.pki.region import Position
from tvss.pki.tbl import TBL_ENTRY
from tvss.rsu.machine import Rsu, RsuOptions

TEST_PLACE = Position.from_degrees(41.14, -104.82)
VALIDITY = 365 * 86_400
MAX_REACH = 97


class ThrowawayPki:
    """Everything that it makes is valid from `now`. A seeded `random_bytes` makes a run repeatable."""

    def __init__(
        self, now: float, window_seconds: int = DEFAULT_WINDOW_SECONDS, random_bytes: RandomBytes = os.urandom
    ) -> None:
        self.now = now
        self.random_bytes = random_bytes
        self.authority = Authority.create(window_seconds, random_bytes)
        self.window = self.authority.anchor.window(now)
        self.backend_key = self._new_key()
        self.chains: list[bytes] = []  # each vehicle's pair at `window`, by enrolment number
        self._validity = (self.authority.anchor.start_of(self.window), int(now) + VALIDITY)
        self._rsus = 0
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

    def rsu(self, position: Position = TEST_PLACE, options: RsuOptions = RsuOptions()) -> Rsu:
        return Rsu(self.anchor, *self.enrol_rsu(position), options, self.random_bytes)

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
        """A signed list of these PCs and RSUs, and `filler` ids that are nobody's.

        The filler is spread over this window and the next two, as look-ahead spreads a real list.
        """
        pcs: dict[int, list[bytes]] = {}
        for count in range(filler):
            window = self.window + count % 3 if filler_window is None else filler_window
            pcs.setdefault(window, []).append(self.random_bytes(PC_ID_SIZE))
        for pseudonym in pseudonyms:
            pcs.setdefault(pseudonym.window, []).append(pseudonym.list_entry)
        return Pcrl(int(self.now), pcs, rsus or {}).sign(self.backend_key, self.backend)

    def tbl_entry(self, wallet: Wallet, window: int) -> bytes:
        """Revokes a vehicle from `window` on."""
        pair = chain.advance(self.chains[wallet.certificate.number], window - self.window)
        return TBL_ENTRY.pack(window, max(wallet.tokens, default=window), pair)

    def _new_key(self) -> SigningKey:
        return SigningKey(self.random_bytes(KEY_SIZE))
