"""The bare cryptography, as the yardstick, and what verifying a message adds to it. Times are CPU seconds."""

from __future__ import annotations

import os
import time

from nacl.bindings import (
    crypto_scalarmult,
    crypto_scalarmult_base,
    crypto_sign,
    crypto_sign_keypair,
    crypto_sign_open,
)

from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE
from tvss.testpki.pki import ThrowawayPki

PAYLOAD_SIZE = 200  # about a basic safety message


def floor_per_pc(count: int) -> float:
    """One X25519, two verifications and one signature: what no RSU can do without."""
    public, secret = crypto_sign_keypair()
    ours, theirs = os.urandom(KEY_SIZE), crypto_scalarmult_base(os.urandom(KEY_SIZE))
    inputs = [
        (crypto_sign(os.urandom(61), secret), crypto_sign(os.urandom(209), secret)) for _ in range(count)
    ]
    began = time.process_time()
    for token, claim in inputs:
        crypto_scalarmult(ours, theirs)
        crypto_sign_open(token, public)
        crypto_sign_open(claim, public)
        crypto_sign(token[:79], secret)
    return (time.process_time() - began) / count


def verify_and_bare(count: int) -> tuple[float, float]:
    """Every check on a message from a PC already seen, and one Ed25519 verification of as many bytes."""
    now = time.time()
    pki = ThrowawayPki(now)
    rsu, sender, receiver = pki.rsu(), pki.obu(), pki.obu()
    for source, target in ((rsu, sender), (sender, rsu), (rsu, sender)):
        for wsm in source.frames_to_send(now):
            target.receive(wsm, now)
    messages = [sender.sign(os.urandom(PAYLOAD_SIZE), now) for _ in range(count)]
    public, secret = crypto_sign_keypair()
    bare = [crypto_sign(message[:-SIGNATURE_SIZE], secret) for message in messages]
    receiver.verify(messages[0], now)
    began = time.process_time()
    for message in messages:
        receiver.verify(message, now)
    between = time.process_time()
    for signed in bare:
        crypto_sign_open(signed, public)
    return (between - began) / count, (time.process_time() - between) / count
