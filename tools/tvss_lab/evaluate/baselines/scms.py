"""SCMS, for one PC: the vehicle asks a cloud RA, which hides it from a cloud CA.

The RA acknowledges a request and the vehicle then downloads the PC, here on the same connection.
The CA encrypts the PC to the vehicle so that the RA cannot read it. Butterfly keys and the linkage
authorities are left out, which only makes it faster.
"""

from __future__ import annotations

import hashlib

from nacl.exceptions import CryptoError
from nacl.public import PrivateKey, PublicKey, SealedBox

from tvss_lab.evaluate.baselines.keys import (
    KEY_BYTES,
    Authorities,
    Enrolment,
    Rejected,
    Signer,
    from_enrolled,
    require,
    verified,
)


class Vehicle:
    """Makes its keys and its request before it meets the RSU."""

    def __init__(self, authorities: Authorities) -> None:
        self._authorities = authorities
        self._key = Signer()
        reply_key = PrivateKey.generate()
        self._box = SealedBox(reply_key)
        body = self._key.public + bytes(reply_key.public_key) + authorities.window
        self.request = Enrolment(authorities).sign(body)

    def accept(self, download: bytes) -> None:
        try:
            pc = self._box.decrypt(verified(download, self._authorities.ca.public))
        except CryptoError as error:
            raise Rejected("sealed to another vehicle") from error
        self._authorities.check_pc(pc, self._authorities.ca, self._key)


def register(authorities: Authorities, request: bytes) -> tuple[bytes, bytes]:
    """At the RA: the receipt that names the download, and the order for the CA."""
    return hashlib.sha256(request).digest(), authorities.ra.sign(from_enrolled(request, authorities))


def issue_pc(authorities: Authorities, order: bytes) -> bytes:
    """At the CA."""
    body = verified(order, authorities.ra.public)
    require(body[2 * KEY_BYTES :] == authorities.window, "request for another window")
    pc = authorities.ca.sign(authorities.pc_body(body[:KEY_BYTES]))
    return authorities.ca.sign(SealedBox(PublicKey(body[KEY_BYTES : 2 * KEY_BYTES])).encrypt(pc))
