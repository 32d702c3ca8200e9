"""The paper's own PseudoGen (its Algorithm 3): a bearer token and a key in, a PC out, inside TLS."""

from __future__ import annotations

import os

from tvss_lab.evaluate.baselines.keys import KEY_BYTES, Authorities, Signer, require, verified

TOKEN_ID_BYTES = 32


class Vehicle:
    """Makes its key and its request before it meets the RSU."""

    def __init__(self, authorities: Authorities) -> None:
        self._authorities = authorities
        self._key = Signer()
        token = authorities.ca.sign(os.urandom(TOKEN_ID_BYTES) + authorities.window)
        self.request = self._key.public + token

    def accept(self, pc: bytes) -> None:
        self._authorities.check_pc(pc, self._authorities.rsu, self._key)


def issue_pc(authorities: Authorities, request: bytes) -> bytes:
    """At the RSU."""
    token = verified(request[KEY_BYTES:], authorities.ca.public)
    require(token[TOKEN_ID_BYTES:] == authorities.window, "token for another window")
    require(token[:TOKEN_ID_BYTES] not in authorities.blacklist, "revoked token")
    return authorities.rsu.sign(authorities.pc_body(request[:KEY_BYTES]))
