import random

import pytest
import zfec
from hypothesis import given
from hypothesis import strategies as st

from support.air import flip
from support.cast import refused
from tvss.errors import Reason
from tvss.revocation.coding import MAX_NEEDED, PIECES, Assembly, Block, CodedList, Cut
from tvss.wire.frames import MAX_PCRL_SIZE, MAX_PIECE_DATA


@pytest.mark.parametrize("needed", [1, 2, 7, 32, MAX_NEEDED])
def test_every_piece_is_the_one_that_zfec_makes_and_any_k_rebuild_the_rest(needed):
    jitter = random.Random(needed)
    plain = [jitter.randbytes(24) for _ in range(needed)]
    theirs = [bytes(piece) for piece in zfec.Encoder(needed, PIECES).encode(plain)]
    ours = Block(dict(enumerate(plain)))
    assert [ours.piece(number) for number in range(PIECES)] == theirs
    heard = Block({number: theirs[number] for number in jitter.sample(range(PIECES), needed)})
    assert [heard.piece(number) for number in range(needed)] == plain


@given(st.integers(1, MAX_PCRL_SIZE))
def test_a_cut_holds_the_list_in_pieces_that_fit_a_frame(size):
    blocks, needed, piece_size = Cut.of(size)
    assert needed <= MAX_NEEDED
    assert piece_size <= MAX_PIECE_DATA
    assert 0 <= blocks * needed * piece_size - size < blocks * needed


@pytest.mark.parametrize(
    "size", [1, MAX_PIECE_DATA, MAX_PIECE_DATA + 1, 41_000, MAX_NEEDED * MAX_PIECE_DATA + 1]
)
def test_a_list_is_rebuilt_from_wherever_one_joins_with_30_per_cent_lost(size):
    jitter = random.Random(size)
    raw = jitter.randbytes(size)
    coded = CodedList(raw)
    assembly = Assembly(coded.digest, size)
    for turn in range(200, 200 + coded.cycle):
        if assembly.missing and jitter.random() > 0.3 and assembly.wants(piece := coded.piece(1, turn)):
            assembly.add(piece)
            assert not assembly.wants(piece)
    assert assembly.held == coded.needed
    assert assembly.rebuild() == raw


def test_a_wrong_piece_gives_no_list():
    coded = CodedList(b"list")
    assembly, piece = Assembly(coded.digest, 4), coded.piece(1, 0)
    for misshapen in (piece._replace(block=1), piece._replace(data=b"lists")):
        with refused(Reason.MALFORMED):
            assembly.wants(misshapen)
    assembly.add(piece._replace(data=flip(piece.data)))
    with refused(Reason.LIST_FORGED):
        assembly.rebuild()
