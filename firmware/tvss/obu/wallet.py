"""All that a vehicle holds: its enrolment, its ratchet, its tokens and its PCs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from tvss.obu.spend_history import SpendHistory
from tvss.obu.states import RevokedBy
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.pseudonym import Pseudonym, pc_id
from tvss.pki.ratchet import Ratchet
from tvss.pki.token import HeldToken, Token

MAX_TOKENS = 36_000  # a year's


class Spendable(NamedTuple):
    """A token with the two keys and the nonce that spend it."""

    token: Token
    holder: SigningKey
    pc_key: SigningKey
    nonce: bytes


class Wallet:
    """A vehicle's credentials and secrets, and the record of where its tokens have been shown."""

    def __init__(
        self, anchor: Anchor, certificate: EnrolmentCertificate, key: SigningKey, ratchet: Ratchet
    ) -> None:
        self.anchor = anchor
        self.certificate = certificate
        self.key = key
        self.ratchet = ratchet
        self.tokens: dict[int, HeldToken] = {}
        self.pseudonyms: dict[int, Pseudonym] = {}
        self.spend_history = SpendHistory(anchor)
        self.revoked_by: RevokedBy | None = None
        self._unfolded: dict[HeldToken, Spendable] = {}  # the one that is being spent or signed with

    def add_tokens(self, tokens: Iterable[HeldToken]) -> list[int]:
        """Returns the windows that gained a token, or one signed by a newer CA key."""
        gained = []
        for token in tokens:
            held = self.tokens.get(token.window)
            better = token.generation > held.generation if held else len(self.tokens) < MAX_TOKENS
            if better and token.window >= self.ratchet.window:
                self.tokens[token.window] = token
                gained.append(token.window)
        return gained

    def renew(self, certificate: EnrolmentCertificate) -> bool:
        """Takes an EC for this same enrolment, if it lasts longer. The tokens stay as they are."""
        held = self.certificate
        same = (certificate.public, certificate.number) == (held.public, held.number)
        if same and certificate.not_after > held.not_after:
            self.certificate = certificate
        return self.certificate is not held

    def has_token(self, window: int) -> bool:
        """A token whose CA key retires before its window ends counts as missing, so it gets replaced."""
        token = self.tokens.get(window)
        return token is not None and not self.anchor.is_retired(
            token.generation, self.anchor.start_of(window + 1) - 1
        )

    def pc_secrets(self, token: Token) -> tuple[SigningKey, bytes]:
        """The one PC key and nonce that this vehicle will ever pair with the token."""
        ratchet = self.ratchet.at(token.window)
        return ratchet.pc_key(token.id), ratchet.pc_nonce(token.id)

    def spendable(self, window: int) -> Spendable:
        held = self.tokens[window]
        if held not in self._unfolded:
            token, holder = held.unfold()
            self._unfolded = {held: Spendable(token, holder, *self.pc_secrets(token))}
        return self._unfolded[held]

    def signing_key(self, pseudonym: Pseudonym) -> SigningKey:
        return self.spendable(pseudonym.window).pc_key

    def owns(self, pseudonym: Pseudonym) -> bool:
        if pseudonym.window not in self.tokens:
            return False
        token, _, key, nonce = self.spendable(pseudonym.window)
        return pseudonym.id == pc_id(token.id, nonce, key.public)

    def erase_before(self, window: int) -> None:
        self.ratchet = self.ratchet.at(window)
        self.tokens = {held: token for held, token in self.tokens.items() if held >= window}
        self.pseudonyms = {held: pc for held, pc in self.pseudonyms.items() if held >= window}
        self.spend_history.forget_before(window)
        self._unfolded = {}
