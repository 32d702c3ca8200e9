"""The secret behind a vehicle's PC keys.

It gives exactly one key and nonce for each token, so no retry, crash or restored backup can make its
vehicle look like a clone. It steps forward once a window, so a stolen box yields no earlier key.
"""

from __future__ import annotations

from tvss.pki.crypto import SigningKey, digest, label

NONCE_SIZE = 16

_STEP = label("ratchet step")
_PC_KEY = label("pc key")
_PC_NONCE = label("pc nonce")


class Ratchet:
    """The secret from which a vehicle derives its PC keys, for one window and all that follow."""

    __slots__ = ("secret", "window")

    def __init__(self, window: int, secret: bytes) -> None:
        self.window = window
        self.secret = secret

    def at(self, window: int) -> Ratchet:
        if window < self.window:
            raise ValueError("that window's secret has been erased")
        secret = self.secret
        for _ in range(window - self.window):
            secret = digest(_STEP, secret)
        return Ratchet(window, secret)

    def pc_key(self, token_id: bytes) -> SigningKey:
        return SigningKey(digest(_PC_KEY, self.secret + token_id))

    def pc_nonce(self, token_id: bytes) -> bytes:
        return digest(_PC_NONCE, self.secret + token_id)[:NONCE_SIZE]
