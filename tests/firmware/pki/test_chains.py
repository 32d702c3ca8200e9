from hashlib import sha256

import pytest

from tvss.pki import chain
from tvss.pki.ratchet import Ratchet

PAIR = bytes(range(32))


def test_a_step_is_the_papers_two_hashes():
    x = sha256(b"tvss1 chain x\0" + PAIR).digest()[:16]
    r = sha256(b"tvss1 chain r\0" + PAIR[16:]).digest()[:16]
    assert chain.step(PAIR) == x + r


def test_a_published_pair_yields_every_later_token_id_and_no_earlier(cast):
    ids = [held.unfold()[0].id for held in cast.authority.tokens(0, PAIR, cast.window, 40)]
    published = chain.advance(PAIR, 20)
    pairs = [chain.advance(published, steps) for steps in range(200)]
    assert [chain.token_id(pair) for pair in pairs[:20]] == ids[20:]
    assert not any(earlier in b"".join(pairs) for earlier in ids[:20])


def test_an_earlier_id_cannot_be_tested_against_a_published_pair():
    published = chain.step(PAIR)
    for guess in (published[:16], published[16:], PAIR[:16], bytes(16)):
        assert chain.token_id(chain.step(chain.token_id(PAIR) + guess)) != chain.token_id(published)


def test_neither_a_chain_nor_a_ratchet_goes_back():
    with pytest.raises(ValueError, match="backwards"):
        chain.advance(PAIR, -1)
    with pytest.raises(ValueError, match="erased"):
        Ratchet(5, PAIR).at(4)


def test_a_ratchet_gives_one_key_and_nonce_for_a_token_however_it_got_there():
    direct, by_steps = Ratchet(5, PAIR).at(9), Ratchet(5, PAIR).at(6).at(6).at(9)
    assert direct.pc_key(b"id").seed == by_steps.pc_key(b"id").seed
    assert direct.pc_nonce(b"id") == by_steps.pc_nonce(b"id")


def test_the_nonce_that_an_rsu_sees_is_no_part_of_any_secret():
    ratchets = [Ratchet(0, PAIR).at(window) for window in range(8)]
    values = [r.secret for r in ratchets]
    for ratchet in ratchets:
        values += [v for id in (b"a", b"b") for v in (ratchet.pc_key(id).seed, ratchet.pc_nonce(id))]
    assert len({value[:16] for value in values}) == len(values)
