import pytest

from support.air import START, flip
from support.cast import refused
from tvss.errors import Reason, Refused
from tvss.pki import chain, tokengen
from tvss.pki.token import HeldToken, Token
from tvss.pki.tokengen import WindowRange

PAIR = bytes(range(32))
WINDOW_RANGE = WindowRange(7, 96, int(START))


def raws(tokens):
    return [token.raw for token in tokens]


def ask(cast, key=None, ca_key=None):
    wallet = cast.wallet
    ca_key = ca_key or cast.anchor.newest
    return tokengen.make_request(
        ca_key, wallet.certificate, key or wallet.key, WINDOW_RANGE, cast.sealing_key()
    )


def test_asking_again_from_any_window_gives_the_same_tokens(cast):
    whole = cast.authority.tokens(3, PAIR, 100, 8)
    assert [token.window for token in whole] == list(range(100, 108))
    assert raws(cast.authority.tokens(3, chain.advance(PAIR, 5), 105, 3)) == raws(whole[5:])


def test_a_rollover_changes_a_tokens_signature_and_nothing_that_could_make_a_second_token(cast):
    newer = cast.authority.rolled_over(int(START), cast.random)
    old, new = (ca.tokens(3, PAIR, 100, 1)[0].unfold()[0] for ca in (cast.authority, newer))
    assert (old.generation, new.generation) == (0, 1)
    assert (old.window, old.id, old.locator, old.holder) == (new.window, new.id, new.locator, new.holder)
    new.verify(newer.anchor, START)
    with refused(Reason.CA_KEY_RETIRED):
        old.verify(newer.anchor, START)


@pytest.mark.parametrize("number", [0, 1, 2**64 - 1])
def test_the_ca_finds_the_vehicle_from_locators_that_never_repeat(cast, number):
    tokens = [held.unfold()[0] for held in cast.authority.tokens(number, PAIR, 100, 16)]
    assert {cast.authority.locate(token) for token in tokens} == {number}
    assert len({token.locator for token in tokens}) == len({token.holder for token in tokens}) == 16


def test_a_shown_token_is_signed_throughout_and_keeps_its_holder_key_back(cast):
    token, holder = cast.wallet.tokens[cast.window].unfold()
    token.verify(cast.anchor, START)
    assert token.holder == holder.public
    assert holder.seed not in token.raw
    assert HeldToken.of(token.raw, holder).raw == cast.wallet.tokens[cast.window].raw
    for at in range(len(token.raw)):
        with pytest.raises(Refused):
            Token.parse(flip(token.raw, at)).verify(cast.anchor, START)


def test_a_grant_comes_in_parts_that_each_open_alone(cast):
    request, reply_key = ask(cast)
    opened = tokengen.open_request(cast.authority.sealing_keys, request)
    assert (opened.certificate.raw, opened.window_range) == (cast.wallet.certificate.raw, WINDOW_RANGE)
    tokens = cast.authority.tokens(0, PAIR, 7, 25)
    parts = tokengen.seal_grant(opened.reply_key, tokens, cast.random)
    assert max(map(len, parts)) == tokengen.MAX_SLICE_SIZE
    assert [raws(tokengen.read_slice(reply_key, part).tokens) for part in parts] == [
        raws(tokens[start : start + 10]) for start in (0, 10, 20)
    ]
    with refused(Reason.BAD_SEAL):
        tokengen.read_slice(ask(cast)[1], parts[0])


def test_a_refusal_names_its_reason(cast):
    reply_key = ask(cast)[1]
    [part] = tokengen.seal_refusal(reply_key, Reason.EC_BLACKLISTED, cast.random)
    assert tokengen.read_slice(reply_key, part) is Reason.EC_BLACKLISTED


def test_an_ec_without_its_key_gets_nothing(cast):
    with refused(Reason.EC_INVALID):
        tokengen.open_request(cast.authority.sealing_keys, ask(cast, key=cast.signing_key())[0])


def test_a_proof_cannot_be_moved_into_a_request_whose_reply_a_thief_can_read(cast):
    request = ask(cast)[0]
    plain, _ = cast.authority.sealing_keys[0].open(tokengen.SEAL_CONTEXT, request[2:])
    moved, _ = cast.sealing_key().ask(cast.anchor.newest.sealing, tokengen.SEAL_CONTEXT, plain)
    with refused(Reason.EC_INVALID):
        tokengen.open_request(cast.authority.sealing_keys, request[:2] + moved)


def test_a_vehicle_that_missed_a_rollover_is_still_understood(cast):
    newer = cast.authority.rolled_over(0, cast.random)
    assert tokengen.open_request(newer.sealing_keys, ask(cast)[0]).window_range == WINDOW_RANGE
    with refused(Reason.CA_KEY_UNKNOWN):
        tokengen.open_request(cast.authority.sealing_keys, ask(cast, ca_key=newer.anchor.newest)[0])
