"""Everything that takes the CA's secrets. The CA, the lab and the self-test all issue through this."""

from __future__ import annotations

import hmac
from collections.abc import Sequence

from tvss.pki import chain
from tvss.pki.anchor import CA_KEY_CONTEXT, CA_KEY_LAYOUT, Anchor
from tvss.pki.certificates import BackendCertificate, Certificate, EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes, SigningKey, label
from tvss.pki.layout import VERSION
from tvss.pki.region import Position
from tvss.pki.sealing import SealingKey
from tvss.pki.token import LOCATOR_SIZE, TOKEN_CONTEXT, TOKEN_LAYOUT, HeldToken, Token

_SIGNING = label("ca signing key")
_SEALING = label("ca sealing key")
_HOLDER = label("holder key")
_LOCATOR = label("locator")


def _derive(secret: bytes, context: bytes, data: bytes = b"") -> bytes:
    return hmac.digest(secret, context + data, "sha256")


def _ca_key(generation: int, seconds: int, seed: bytes, retires_earlier_at: int, voucher: bytes) -> bytes:
    signing, sealing = SigningKey(_derive(seed, _SIGNING)), SealingKey(_derive(seed, _SEALING))
    body = CA_KEY_LAYOUT.pack(
        VERSION, generation, seconds, signing.public, sealing.public, retires_earlier_at
    )
    return SigningKey(_derive(voucher, _SIGNING)).signed(CA_KEY_CONTEXT, body)


class Authority:
    """Signs what the CA issues. `seeds` has one secret for each generation in `anchor`.

    `token_secret` makes locators and holder keys. It outlives every rollover, so that a window's token
    keeps its id, locator and holder key whichever generation signs it.
    """

    def __init__(self, anchor: Anchor, seeds: Sequence[bytes], token_secret: bytes) -> None:
        self.anchor = anchor
        self.seeds = tuple(seeds)
        self.token_secret = token_secret
        self.sealing_keys = [SealingKey(_derive(seed, _SEALING)) for seed in seeds]
        self._generation = len(seeds) - 1
        self._key = SigningKey(_derive(seeds[-1], _SIGNING))

    @classmethod
    def create(cls, window_seconds: int, random_bytes: RandomBytes) -> Authority:
        seed = random_bytes(KEY_SIZE)
        return cls(Anchor([_ca_key(0, window_seconds, seed, 0, seed)]), [seed], random_bytes(KEY_SIZE))

    def rolled_over(self, retires_earlier_at: int, random_bytes: RandomBytes) -> Authority:
        seed = random_bytes(KEY_SIZE)
        key = _ca_key(len(self.seeds), self.anchor.window_seconds, seed, retires_earlier_at, self.seeds[-1])
        return Authority(Anchor([*self.anchor.raw_keys, key]), [*self.seeds, seed], self.token_secret)

    def certify_vehicle(
        self, public: bytes, not_before: int, not_after: int, number: int
    ) -> EnrolmentCertificate:
        """Setup, the paper's Algorithm 1."""
        return EnrolmentCertificate(
            self._certify(EnrolmentCertificate, public, not_before, not_after, number)
        )

    def certify_rsu(
        self, public: bytes, not_before: int, not_after: int, number: int, position: Position, max_reach: int
    ) -> RsuCertificate:
        fields = (public, not_before, not_after, number, *position, max_reach)
        return RsuCertificate(self._certify(RsuCertificate, *fields))

    def certify_backend(self, public: bytes, not_before: int, not_after: int) -> BackendCertificate:
        return BackendCertificate(self._certify(BackendCertificate, public, not_before, not_after))

    def signed(self, context: bytes, data: bytes) -> bytes:
        """A version, the newest generation and `data`, with that generation's signature."""
        return self._key.signed(context, bytes([VERSION, self._generation]) + data)

    def tokens(self, number: int, pair: bytes, first_window: int, count: int) -> list[HeldToken]:
        """TokenGen, the paper's Algorithm 2, from the chain's `pair` at `first_window`.

        Nothing in it is random, so asking again gives the same tokens.
        """
        tokens = []
        for window in range(first_window, first_window + count):
            token_id = chain.token_id(pair)
            holder = SigningKey(_derive(self.token_secret, _HOLDER, token_id))
            locator = (number ^ self._locator_pad(token_id)).to_bytes(LOCATOR_SIZE, "big")
            body = TOKEN_LAYOUT.pack(self._generation, window, token_id, locator, holder.public)
            tokens.append(HeldToken.of(self._key.signed(TOKEN_CONTEXT, body), holder))
            pair = chain.step(pair)
        return tokens

    def locate(self, token: Token) -> int:
        """The number of the enrolment behind a token. Verify the token first: a locator is malleable."""
        return int.from_bytes(token.locator, "big") ^ self._locator_pad(token.id)

    def _locator_pad(self, token_id: bytes) -> int:
        return int.from_bytes(_derive(self.token_secret, _LOCATOR, token_id)[:LOCATOR_SIZE], "big")

    def _certify(self, kind: type[Certificate], *fields: object) -> bytes:
        return self._key.signed(kind.CONTEXT, kind.LAYOUT.pack(VERSION, self._generation, *fields))
