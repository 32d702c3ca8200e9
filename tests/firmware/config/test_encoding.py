import pytest

from tvss.config.encoding import decode_leniently, detect_encoding

TEXT = "name,café\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_mark_decides_even_against_the_encoding_given(encoding):
    data = ("\ufeff" + TEXT).encode(encoding)
    assert detect_encoding(data, "cp1252") == encoding
    assert decode_leniently(data) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_without_a_mark_the_zeros_decide_unless_an_encoding_is_given(encoding):
    assert detect_encoding(TEXT.encode(encoding)) == encoding
    assert detect_encoding(TEXT.encode(encoding), "cp1252") == "cp1252"


@pytest.mark.parametrize("data", [b"", b"a\0", bytes(4096) + b"{}\n", b"{}\n" + bytes(101)])
def test_zeros_from_a_power_cut_are_not_taken_for_utf_16(data):
    assert detect_encoding(data) == "utf-8"


def test_bytes_that_are_no_text_are_replaced():
    assert decode_leniently(b"caf\xe9!") == "caf\ufffd!"
