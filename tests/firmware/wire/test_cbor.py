import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvss.wire import cbor, control
from tvss.wire.cbor import CborError

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**64), 2**64 - 1),
    st.floats(allow_nan=False, allow_infinity=False),
    st.binary(),
    st.text(),
)
documents = st.dictionaries(st.text(), scalars | st.lists(scalars) | st.dictionaries(st.text(), scalars))


def holding(item):
    return bytes.fromhex("a1 6161" + item)


@given(documents)
def test_a_document_reads_back(document):
    assert cbor.decode(cbor.encode(document), 1 << 20) == document


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a CBOR map"),
        (b"\x80", "not a CBOR map"),
        (b"\xa0\0", "after the end"),
        (holding("c2 4101"), "a tag"),
        (holding("d81c 80"), "a tag"),
        (holding("9f ff"), "indefinite"),
        (holding("f7"), "simple value"),
        (holding("5b ffffffffffffffff"), "cut short"),
        (holding("9b ffffffffffffffff"), "cut short"),
        (holding("81" * cbor.MAX_DEPTH + "00"), "too deeply"),
        (holding("9a 00010000" + "00" * 65_536), "items"),
        (holding("62 c328"), "UTF-8"),
        (holding("63 eda080"), "UTF-8"),
        (bytes.fromhex("a1 01 00"), "not text"),
        (bytes.fromhex("a2 6161 00 780161 00"), "repeated"),
        (b"\xa0" * 100_001, "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:8].hex(),
)
def test_the_guard_names_what_it_refuses(data, cause):
    with pytest.raises(CborError, match=cause):
        cbor.decode(data, 100_000)


def test_a_field_has_exactly_its_type_and_an_error_does_not_quote_it():
    document = {"n": True, "key": "secret", "list": [b"", 1]}
    assert cbor.field(document, "n", bool) is True
    for name, kind in (("n", int), ("key", bytes), ("absent", int)):
        with pytest.raises(CborError, match=name) as caught:
            cbor.field(document, name, kind)
        assert "secret" not in str(caught.value)
    with pytest.raises(CborError, match="list"):
        cbor.list_field(document, "list", bytes)


def test_control_documents_come_whole_from_a_stream_of_single_bytes():
    buffer, taken = bytearray(), []
    for byte in control.pack({"call": "a"}) + control.pack({}):
        buffer.append(byte)
        taken.append(control.take(buffer))
    assert [document for document in taken if document is not None] == [{"call": "a"}, {}]
    assert not buffer


def test_an_overlong_control_document_is_refused_by_its_length_alone():
    with pytest.raises(CborError, match="longer than"):
        control.take(bytearray((control.MAX_SIZE + 1).to_bytes(4, "big")))
