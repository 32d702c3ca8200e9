import random
from itertools import combinations
from types import SimpleNamespace

from support.cast import Cast
from tvss.obu.drive_test import LinkableHistory
from tvss.obu.spend_history import SpendHistory
from tvss.pki.redemption import contradict, is_relocated
from tvss.pki.region import Position

HERE, THERE = (
    SimpleNamespace(number=north, position=Position.from_degrees(north, -88)) for north in (41, 42)
)


def sign(history, signed, window, rsu, time):
    if allowed := history.allows(window, rsu, time):
        history.note(window, rsu, time)
        signed.setdefault(window, []).append((rsu.position, time))
    return allowed


def test_however_its_position_jumps_a_vehicle_signs_no_two_tokens_that_convict_it():
    draw, history, signed = random.Random(1), LinkableHistory(Cast().anchor), {}
    for time in range(900, 40_000, 300):
        history.forget_before(time // 900)
        sign(history, signed, time // 900 + draw.randrange(9), draw.choice((HERE, THERE)), time)
    relocated = [sightings for sightings in signed.values() if is_relocated(sightings)]
    assert len(relocated) > 1
    assert not any(contradict(*pair) for pair in combinations(relocated, 2))


def test_a_vehicle_that_really_travels_111_km_buys_every_token_again():
    history = SpendHistory(Cast().anchor)
    assert all(
        sign(history, {}, window, *stop) for stop in ((HERE, 900), (THERE, 2200)) for window in range(16)
    )
