"""Everything that takes the CA's secrets. The CA, the lab and the self-test all issue through this."""

from __future__ import annotations

import hmac
from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.pki import blank, chain
from tvss.pki.anchor import CA_KEY_CONTEXT, CA_KEY_LAYOUT, Anchor
from tvss.pki.certificates import BackendCertificate, Certificate, EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes, SigningKey, keyed, label
from tvss.pki.layout import VERSION
from tvss.pki.opening import OpeningKeys
from tvss.pki.region import Position
from tvss.pki.revoked_blanks import BLANKS_NOTICE_CONTEXT, SECRET_ENTRY, SECRETS_PER_NOTICE
from tvss.pki.sealing import SealingKey
from tvss.pki.token import LOCATOR_SIZE, TOKEN_CONTEXT, TOKEN_LAYOUT, HeldToken, Token
from tvss.pki.zone import zone_centre

_SIGNING = label("ca signing key")
_SEALING = label("ca sealing key")
_HOLDER = label("holder key")
_LOCATOR = label("locator")
_UNLINKABLE = label("unlinkable")
_OPENING_ROOT = label("opening root")
_OPENING_SPARE = label("opening spare")
_BLANK_SECRET = label("blank secret")
_BLANK_MARK = label("blank mark")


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
    keeps its id, locator and holder key whichever generation signs it. RSUs' opening keys and the marks on
    their blanks come from it too.
    """

    def __init__(self, anchor: Anchor, seeds: Sequence[bytes], token_secret: bytes) -> None:
        self.anchor = anchor
        self.seeds = tuple(seeds)
        self.token_secret = token_secret
        self.sealing_keys = [SealingKey(_derive(seed, _SEALING)) for seed in seeds]
        self._generation = len(seeds) - 1
        self._key = SigningKey(_derive(seeds[-1], _SIGNING))
        self._rsu_secret = _derive(token_secret, _UNLINKABLE, bytes(8))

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

    def opening_keys(self, rsu: int, epoch: int) -> OpeningKeys:
        root, spare = (
            keyed(self._rsu_secret, purpose, rsu.to_bytes(4, "big"))
            for purpose in (_OPENING_ROOT, _OPENING_SPARE)
        )
        return OpeningKeys.first(root, spare, self.anchor).at(epoch)

    def blanks(self, rsu: RsuCertificate, epoch: int, count: int, random_bytes: RandomBytes) -> list[bytes]:
        """Held blanks. Their keys are random, so that nobody can make them again."""
        centre = zone_centre(rsu.position, self.anchor.window_seconds)
        span, secret, held = self.anchor.span_of(epoch), self._blank_secret(rsu.number, epoch), []
        for _ in range(count):
            key = SigningKey(random_bytes(KEY_SIZE))
            number = blank.blank_number(secret, key.public)
            position = blank.with_mark(centre, rsu.number ^ self._mark_pad(key.public))
            held.append(
                blank.fold(self.certify_rsu(key.public, *span, number, position, blank.BLANK_REACH), key)
            )
        return held

    def seller_behind(self, issuer: RsuCertificate) -> int:
        """The number of the RSU that holds the key of a PC's issuer. Check the CA's signature first."""
        if not issuer.is_blank:
            return issuer.number
        number = blank.mark_of(issuer) ^ self._mark_pad(issuer.public)
        secret = self._blank_secret(number, blank.epoch_of(issuer, self.anchor))
        if blank.blank_number(secret, issuer.public) != issuer.number:  # whoever stole a signing key made it
            raise Refused(Reason.CERTIFICATE_FORGED)
        return number

    def revoke_blanks(self, stocks: Sequence[tuple[int, int]]) -> list[bytes]:
        """The notices that void the blanks of each RSU and epoch. They do not tell which secret is whose."""
        entries = sorted(SECRET_ENTRY.pack(epoch, self._blank_secret(rsu, epoch)) for rsu, epoch in stocks)
        return [
            self.signed(BLANKS_NOTICE_CONTEXT, b"".join(entries[start : start + SECRETS_PER_NOTICE]))
            for start in range(0, len(entries), SECRETS_PER_NOTICE)
        ]

    def _blank_secret(self, rsu: int, epoch: int) -> bytes:
        stock = rsu.to_bytes(4, "big") + epoch.to_bytes(4, "big")
        return keyed(self._rsu_secret, _BLANK_SECRET, stock)[: blank.BLANK_SECRET_SIZE]

    def _mark_pad(self, public: bytes) -> int:
        return int.from_bytes(keyed(self._rsu_secret, _BLANK_MARK, public)[:4], "big")

    def _locator_pad(self, token_id: bytes) -> int:
        return int.from_bytes(_derive(self.token_secret, _LOCATOR, token_id)[:LOCATOR_SIZE], "big")

    def _certify(self, kind: type[Certificate], *fields: object) -> bytes:
        return self._key.signed(kind.CONTEXT, kind.LAYOUT.pack(VERSION, self._generation, *fields))
