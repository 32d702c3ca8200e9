from support.air import START, T, flip
from support.cast import Cast, refused
from tvss.errors import Reason
from tvss.pki.anchor import CA_KEY_CONTEXT, CA_KEY_LAYOUT, Anchor

RETIRES = int(START) + T


def test_a_window_runs_from_its_first_second_to_just_before_the_next(cast):
    start = cast.anchor.start_of(cast.window)
    windows = [cast.anchor.window(start + offset) - cast.window for offset in (-0.001, 0, T - 0.001, T)]
    assert windows == [-1, 0, 0, 1]


def test_the_next_key_is_learnt_once(cast):
    key = cast.authority.rolled_over(RETIRES, cast.random).anchor.newest
    assert [cast.anchor.learn(key.raw), cast.anchor.learn(key.raw)] == [True, False]
    assert cast.anchor.newest == key


def test_a_generation_cannot_be_skipped(cast):
    third = cast.authority.rolled_over(RETIRES, cast.random).rolled_over(RETIRES, cast.random)
    with refused(Reason.CA_KEY_UNKNOWN):
        cast.anchor.learn(third.anchor.newest.raw)


def test_a_strangers_key_neither_replaces_nor_follows_ours(cast):
    for raw in Cast(1).authority.rolled_over(0, cast.random).anchor.raw_keys:
        with refused(Reason.CA_KEY_FORGED):
            cast.anchor.learn(raw)
    assert cast.anchor.raw_keys == cast.authority.anchor.raw_keys


def test_a_rollover_cannot_change_the_window(cast):
    root = cast.signing_key()

    def key(generation, seconds):
        return root.signed(CA_KEY_CONTEXT, CA_KEY_LAYOUT.pack(1, generation, seconds, root.public, b"", 0))

    with refused(Reason.CA_KEY_FORGED):
        Anchor([key(0, T), key(1, T + 1)])
    with refused(Reason.MALFORMED):
        Anchor([key(0, 0)])


def test_an_empty_or_damaged_anchor_is_refused(cast):
    with refused(Reason.MALFORMED):
        Anchor([])
    with refused(Reason.CA_KEY_FORGED):
        Anchor([flip(cast.anchor.newest.raw)])


def test_an_old_key_retires_on_time_and_a_later_rollover_cannot_revive_it(cast):
    anchor = cast.authority.rolled_over(RETIRES, cast.random).rolled_over(RETIRES + T, cast.random).anchor
    assert anchor.signing_key(0, RETIRES - 1) == anchor.signing_key(0, None) == anchor.keys[0].signing
    assert [anchor.is_retired(generation, RETIRES) for generation in range(4)] == [True, False, False, False]
    with refused(Reason.CA_KEY_RETIRED):
        anchor.signing_key(0, RETIRES)
    with refused(Reason.CA_KEY_UNKNOWN):
        anchor.signing_key(3, None)
