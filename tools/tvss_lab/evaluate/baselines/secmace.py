"""SECMACE as the paper placed it: a ticket from the cloud CA, then the PC from the RSU.

The ticket holds a hash of the issuer's name and a random number, so the CA does not learn where it
will be spent. The vehicle opens that hash at the RSU, and proves that it holds the PC's key.
"""

from __future__ import annotations

import hashlib
import os

from tvss_lab.evaluate.baselines.keys import (
    KEY_BYTES,
    SIGNATURE_BYTES,
    Authorities,
    Enrolment,
    Signer,
    from_enrolled,
    require,
    verified,
)

OPENING_BYTES = 16
SERIAL_BYTES = 16
PROOF_BYTES = KEY_BYTES + SIGNATURE_BYTES + OPENING_BYTES


class Vehicle:
    """Makes its key, its proof and its first request before it meets the RSU."""

    def __init__(self, authorities: Authorities) -> None:
        self._authorities = authorities
        self._key = Signer()
        opening = os.urandom(OPENING_BYTES)
        self._proof = self._key.public + self._key.sign(opening)
        self.ticket_request = Enrolment(authorities).sign(_claim(authorities, opening))

    def pc_request(self, ticket: bytes) -> bytes:
        verified(ticket, self._authorities.ca.public)
        return self._proof + ticket

    def accept(self, pc: bytes) -> None:
        self._authorities.check_pc(pc, self._authorities.rsu, self._key)


def issue_ticket(authorities: Authorities, request: bytes) -> bytes:
    """At the cloud CA."""
    return authorities.ca.sign(os.urandom(SERIAL_BYTES) + from_enrolled(request, authorities))


def issue_pc(authorities: Authorities, request: bytes) -> bytes:
    """At the RSU."""
    ticket = verified(request[PROOF_BYTES:], authorities.ca.public)
    public = request[:KEY_BYTES]
    opening = verified(request[KEY_BYTES:PROOF_BYTES], public)
    require(ticket[SERIAL_BYTES:] == _claim(authorities, opening), "ticket for another issuer or window")
    return authorities.rsu.sign(authorities.pc_body(public))


def _claim(authorities: Authorities, opening: bytes) -> bytes:
    return hashlib.sha256(authorities.rsu.public + opening).digest() + authorities.window
