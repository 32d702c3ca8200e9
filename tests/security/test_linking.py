"""Anonymity and unlinkability. Passing shows that these adversaries fail, and proves nothing of others."""

from functools import cache

import pytest

from security import weakened
from security.adversaries import LINKERS, counters, lengths, recomputation, shared_bytes
from security.game import anonymity, unlinkability, wins

ROUNDS, CHANCE = 64, range(17, 48)  # a coin falls outside once in 13,000 tries
FEW = 16  # a coin wins them all once in 65,536


@cache
def sound(game):
    return [game(seed) for seed in range(ROUNDS)]


def name(value):
    return getattr(value, "__name__", value)


@pytest.mark.parametrize("party", ["listener", "rsu", "ca"])
@pytest.mark.parametrize("game", [anonymity, unlinkability], ids=name)
def test_no_party_alone_does_better_than_a_coin(game, party):
    scores = {name(adversary): wins(sound(game), party, adversary) for adversary in LINKERS}
    assert all(score in CHANCE for score in scores.values()), scores


@pytest.mark.parametrize(
    ("game", "party", "adversary", "weaken"),
    [
        (anonymity, "listener", shared_bytes, weakened.no_encryption),
        (anonymity, "rsu", shared_bytes, weakened.locator_in_clear),
        (anonymity, "rsu", recomputation, weakened.one_hash_chain),
        (anonymity, "ca", recomputation, weakened.pc_id_without_nonce),
        (anonymity, "ca", recomputation, weakened.pc_key_from_token_alone),
        (unlinkability, "listener", shared_bytes, weakened.one_pc_key_for_life),
        (unlinkability, "listener", counters, weakened.message_counter),
        (unlinkability, "listener", lengths, weakened.padding_of_its_own),
        (unlinkability, "rsu", recomputation, weakened.one_hash_chain),
        (unlinkability, "ca", shared_bytes, weakened.no_encryption),
    ],
    ids=name,
)
def test_a_weakened_scheme_loses(game, party, adversary, weaken, monkeypatch):
    weaken(monkeypatch)
    assert wins([game(seed) for seed in range(FEW)], party, adversary) == FEW


def test_a_ca_that_colludes_with_an_rsu_names_the_vehicle():
    assert wins([anonymity(seed) for seed in range(FEW)], "ca+rsu", shared_bytes) == FEW


def test_a_look_ahead_batch_is_linked_by_its_rsu_and_by_nobody_else():
    rounds = [unlinkability(seed, look_ahead=2) for seed in range(ROUNDS)]
    assert wins(rounds, "rsu", shared_bytes) == ROUNDS
    for party in ("listener", "ca"):
        assert all(wins(rounds, party, adversary) in CHANCE for adversary in LINKERS)
