import os

import pytest
from nacl.bindings import crypto_aead_chacha20poly1305_ietf_encrypt

from tvss.errors import Reason, Refused
from tvss.pki.aead import MAC_SIZE, decrypt, encrypt

KEY, NONCE = b"k" * 32, b"n" * 12


@pytest.mark.parametrize("size", [0, 1, 64, 1400])
def test_it_agrees_with_pynacls_own_wrapper(size):
    plain = os.urandom(size)
    sealed = crypto_aead_chacha20poly1305_ietf_encrypt(plain, None, NONCE, KEY)
    assert encrypt(KEY, NONCE, plain) == sealed
    assert decrypt(KEY, NONCE, sealed) == plain


def test_any_changed_byte_is_refused():
    sealed = encrypt(KEY, NONCE, b"a claim")
    for at in range(len(sealed)):
        with pytest.raises(Refused) as refusal:
            decrypt(KEY, NONCE, sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :])
        assert refusal.value.reason is Reason.BAD_SEAL


@pytest.mark.parametrize(
    ("key", "nonce", "size"), [(KEY[1:], NONCE, MAC_SIZE), (KEY, b"", MAC_SIZE), (KEY, NONCE, MAC_SIZE - 1)]
)
def test_nothing_short_reaches_c_to_be_opened(key, nonce, size):
    with pytest.raises(Refused) as refusal:
        decrypt(key, nonce, bytes(size))
    assert refusal.value.reason is Reason.MALFORMED


@pytest.mark.parametrize(("key", "nonce"), [(KEY[1:], NONCE), (KEY, NONCE[1:])])
def test_nothing_short_reaches_c_to_seal_with(key, nonce):
    with pytest.raises(ValueError, match="wrong size"):
        encrypt(key, nonce, b"a claim")
