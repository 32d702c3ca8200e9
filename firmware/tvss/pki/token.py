"""A token as an RSU sees it, and as its vehicle keeps it."""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE, SigningKey, is_signed, label
from tvss.pki.layout import unpack

LOCATOR_SIZE = 8
TOKEN_CONTEXT = label("token")
TOKEN_LAYOUT = Struct(">BI16s8s32s")
TOKEN_SIZE = TOKEN_LAYOUT.size + SIGNATURE_SIZE

_HOLDER_AT = TOKEN_LAYOUT.size - KEY_SIZE


class Token(NamedTuple):
    """The CA's anonymous permit to buy one PC for one window."""

    generation: int
    window: int
    id: bytes
    locator: bytes
    holder: bytes
    raw: bytes

    @classmethod
    def parse(cls, raw: bytes) -> Token:
        generation, window, id, locator, holder = unpack(TOKEN_LAYOUT, raw, SIGNATURE_SIZE)
        return cls(generation, window, id, locator, holder, raw)

    def verify(self, anchor: Anchor, now: float | None) -> None:
        if not is_signed(anchor.signing_key(self.generation, now), TOKEN_CONTEXT, self.raw):
            raise Refused(Reason.TOKEN_FORGED)


class HeldToken:
    """A token with the holder key's seed in the place of its public half. It is a secret."""

    __slots__ = ("generation", "raw", "window")

    def __init__(self, raw: bytes) -> None:
        fields = unpack(TOKEN_LAYOUT, raw, SIGNATURE_SIZE)
        self.generation: int = fields[0]
        self.window: int = fields[1]
        self.raw = raw

    @classmethod
    def of(cls, token: bytes, holder: SigningKey) -> HeldToken:
        return cls(_with_holder_field(token, holder.seed))

    def unfold(self) -> tuple[Token, SigningKey]:
        holder = SigningKey(self.raw[_HOLDER_AT : TOKEN_LAYOUT.size])
        return Token.parse(_with_holder_field(self.raw, holder.public)), holder


def _with_holder_field(token: bytes, value: bytes) -> bytes:
    return token[:_HOLDER_AT] + value + token[TOKEN_LAYOUT.size :]
