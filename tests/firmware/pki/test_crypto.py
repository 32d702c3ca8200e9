import re
from glob import glob
from os.path import dirname

import pytest

import tvss
from support.air import flip
from tvss.pki.crypto import SigningKey, digest, is_signed, label, verifies

ONE, OTHER = label("one"), label("other")
KEY = SigningKey(bytes(range(32)))


def test_a_signature_holds_for_its_key_context_and_data_alone():
    signed = KEY.signed(ONE, b"data")
    assert is_signed(KEY.public, ONE, signed)
    assert not is_signed(KEY.public, OTHER, signed)
    assert not is_signed(SigningKey(bytes(32)).public, ONE, signed)
    assert not any(is_signed(KEY.public, ONE, flip(signed, at)) for at in range(len(signed)))


@pytest.mark.parametrize("size", [0, 31, 33])
def test_a_key_of_the_wrong_length_verifies_nothing(size):
    assert not verifies((KEY.public + b"\0")[:size], ONE, b"", KEY.sign(ONE, b""))


def test_a_key_of_small_order_verifies_nothing():
    identity = b"\1" + bytes(31)  # with it, this signature would fit every message
    assert not verifies(identity, ONE, b"anything", identity + bytes(32))


def test_a_signature_has_no_second_form():
    order = 2**252 + 27742317777372353535851937790883648493
    signature = KEY.sign(ONE, b"data")
    twin = signature[:32] + (int.from_bytes(signature[32:], "little") + order).to_bytes(32, "little")
    assert not verifies(KEY.public, ONE, b"data", twin)


def test_data_cannot_pass_as_the_rest_of_a_longer_label():
    assert digest(label("pc"), b" id") != digest(label("pc id"), b"")


def test_no_label_is_used_for_two_purposes():
    names = []
    for path in glob(dirname(tvss.__file__) + "/**/*.py", recursive=True):
        with open(path, encoding="utf-8") as source:
            names += re.findall(r'\blabel\("([^"]+)"\)', source.read())
    assert "token" in names
    assert sorted(names) == sorted(set(names))
