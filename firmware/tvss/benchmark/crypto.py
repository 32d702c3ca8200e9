"""The bare cryptography, as the yardstick, and what verifying a message adds to it. Times are CPU seconds.

The yardsticks call libsodium directly, as the product does. PyNaCl's wrappers would flatter every ratio.
"""

from __future__ import annotations

import os
import time
from hashlib import blake2b

from nacl._sodium import ffi, lib
from nacl.bindings import crypto_scalarmult_base, crypto_sign, crypto_sign_keypair

from tvss.pki.crypto import BUFFER, KEY_SIZE, SIGNATURE_SIZE
from tvss.pki.redemption import REDEMPTION_SIZE
from tvss.testpki.pki import ThrowawayPki

PAYLOAD_SIZE = 200  # about a basic safety message
SEALING_HASHES = (21, 67, 19, 68, 50, REDEMPTION_SIZE, 17)  # bytes, of the seven in docs/sealed.md


def floor_per_pc(count: int, cores: int = 1, blanks: bool = False) -> float:
    """One X25519, two verifications and one signature: what no RSU can do without.

    With `blanks`, also the blank's key from its seed, and the hashes and the cipher that seal the record.
    Two cores may share their circuits, so it is taken with as many at work as the RSU has.
    """
    public, secret = crypto_sign_keypair()
    ours, theirs = os.urandom(KEY_SIZE), crypto_scalarmult_base(os.urandom(KEY_SIZE))
    inputs = [
        (crypto_sign(os.urandom(61), secret), crypto_sign(os.urandom(209), secret)) for _ in range(count)
    ]
    out, none = ffi.new(BUFFER, 512), ffi.NULL
    expanded, record = ffi.new(BUFFER, 2 * KEY_SIZE), os.urandom(REDEMPTION_SIZE)
    hashed = [record[:size] for size in SEALING_HASHES]

    def work() -> float:
        began = time.process_time()
        for token, claim in inputs:
            lib.crypto_scalarmult(out, ours, theirs)
            lib.crypto_sign_open(none, none, token, len(token), public)
            lib.crypto_sign_open(none, none, claim, len(claim), public)
            lib.crypto_sign(out, none, token, 79, secret)
            if blanks:
                lib.crypto_sign_seed_keypair(out, expanded, ours)
                for data in hashed:
                    blake2b(data, digest_size=KEY_SIZE, key=ours).digest()
                lib.crypto_aead_chacha20poly1305_ietf_encrypt(
                    out, none, record, REDEMPTION_SIZE, none, 0, none, theirs, ours
                )
        return (time.process_time() - began) / count

    others = []
    for _ in range(cores - 1):
        if not (pid := os.fork()):
            work()
            os._exit(0)
        others.append(pid)
    seconds = work()
    for pid in others:
        os.waitpid(pid, 0)
    return seconds


def bare_verification(size: int, count: int) -> float:
    """One Ed25519 verification of a signed message of this size."""
    public, secret = crypto_sign_keypair()
    messages = [crypto_sign(os.urandom(size - SIGNATURE_SIZE), secret) for _ in range(count)]
    began = time.process_time()
    for signed in messages:
        lib.crypto_sign_open(ffi.NULL, ffi.NULL, signed, size, public)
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
    receiver.verify(messages[0], now)
    began = time.process_time()
    for message in messages:
        receiver.verify(message, now)
    return (time.process_time() - began) / count, bare_verification(len(messages[0]), count)
