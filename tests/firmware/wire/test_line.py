from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvss.errors import Refused
from tvss.wire.line import GREETING, LineReader, on_line
from tvss.wire.wsmp import MAX_WSM


def test_the_layout_is_fixed():
    assert (GREETING + on_line(b"abc")).hex() == "54565353206c696e6520310a" + "0003616263"


@given(st.lists(st.binary(min_size=1, max_size=MAX_WSM), max_size=5), st.integers(1, 2000))
def test_frames_come_out_whole_however_the_stream_is_cut(frames, size):
    stream, reader = GREETING + b"".join(map(on_line, frames)), LineReader()
    assert [
        wsm for at in range(0, len(stream), size) for wsm in reader.read(stream[at : at + size])
    ] == frames


@pytest.mark.parametrize(
    "stream", [b"G", b"\x16\x03", GREETING + b"\0\0", GREETING + on_line(bytes(MAX_WSM + 1))[:2]]
)
def test_what_is_no_line_is_refused_at_its_first_wrong_byte(stream):
    with pytest.raises(Refused):
        LineReader().read(stream)


@given(st.lists(st.binary(max_size=3000)))
def test_a_stranger_s_bytes_give_only_frames_of_a_legal_size(chunks):
    reader = LineReader(greeted=True)
    with suppress(Refused):
        assert all(0 < len(wsm) <= MAX_WSM for chunk in chunks for wsm in reader.read(chunk))
