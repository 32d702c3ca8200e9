"""Each adversary is told which PCs were in range of each other before and after a change, and pairs them."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tvss_lab.tracking.learner import Question, cross_score
from tvss_lab.tracking.roads import Place, Road
from tvss_lab.tracking.sightings import Change, Grants, Sighting, TopUp

TOKENS_PER_SLICE = 10  # of a grant, in every release
Clue = Callable[[Sighting, Sighting, Road], Hashable]
Scene = Sequence[Change]  # vehicles in range of each other at a window's edge

FAR = 6  # RSUs apart; no further distance is told from this
BEAT = 0.1
EARLIER_TOP_UPS = 15  # to choose among


def _apart(a: Place, b: Place, road: Road) -> int:
    return min(FAR, (abs(a[0] - b[0]) + abs(a[1] - b[1])) // road.spacing)


def _magnitude(seconds: float) -> int:
    return int(abs(seconds) * 2000).bit_length()


def issuer(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return _apart(old.issuer, new.issuer, road)


def window_of_issue(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.issued, new.issued


def issuer_and_window(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return issuer(old, new, road), window_of_issue(old, new, road)


def beat(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return _magnitude((old.beat - new.beat + BEAT / 2) % BEAT - BEAT / 2)


def date_lag(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return _magnitude(old.date_lag - new.date_lag)


def probed_clock(old: Sighting, new: Sighting, road: Road) -> Hashable:
    if old.probed_clock is None or new.probed_clock is None:
        return None
    return _magnitude(old.probed_clock - new.probed_clock)


def shared_tokens(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.chain == new.chain


def travel_time(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return issuer(old, new, road), math.floor((new.bought_at - old.bought_at) / 60)


TIMING = (beat, date_lag, probed_clock)
IN_THE_PC = (issuer, window_of_issue, issuer_and_window)
LISTENER = (*IN_THE_PC, *TIMING)
BACKEND = (*IN_THE_PC, shared_tokens, travel_time)


class Guess(NamedTuple):
    """Whether an adversary was right, and how often a coin would be."""

    right: bool
    chance: float
    change: Change | None = None  # the one that it tried to link


def gather(changes: Sequence[Change], road: Road, rng: random.Random) -> list[Scene]:
    """Groups the changes by place, into crowds as large as the road's traffic makes them."""
    block = road.spacing / road.blocks
    ordered = sorted(
        changes, key=lambda c: (c.place[0] // block, c.place[1] // block, c.place[0] - c.place[1])
    )
    sizes = np.random.default_rng(rng.getrandbits(32)).poisson(road.others_in_range, len(ordered)) + 1
    ends = [int(end) for end in np.cumsum(sizes)]
    return [ordered[start:end] for start, end in zip([0, *ends], ends) if start < len(ordered)]


def link(scenes: Sequence[Scene], clues: Sequence[Clue], road: Road, rng: random.Random) -> Iterator[Guess]:
    """Pairs each scene's old PCs with its new ones, in the way that is likeliest as a whole."""

    def questions(fold: Sequence[Scene]) -> list[Question]:
        return [
            Question([tuple(clue(change.old, other.new, road) for clue in clues) for other in scene], answer)
            for scene in fold
            for answer, change in enumerate(scene)
        ]

    folds = scenes[::2], scenes[1::2]
    for fold, scores in zip(folds, cross_score((questions(folds[0]), questions(folds[1])))):
        rows = iter(scores)
        for scene in fold:
            table = [_break_ties(next(rows).tolist(), rng) for _ in scene]
            for old, new in zip(*linear_sum_assignment(table, maximize=True)):
                yield Guess(bool(old == new), 1 / len(scene), scene[int(old)])


def name(scenes: Sequence[Scene], road: Road, rng: random.Random) -> Iterator[Guess]:
    """The CA picks, among the new PCs, that of a vehicle which lately asked it for tokens."""

    def clues(top_up: TopUp, pc: Sighting) -> tuple[Hashable, ...]:
        apart = _apart(top_up.rsu, pc.issuer, road)
        return apart, (apart, top_up.window), (apart, top_up.window, pc.issued), (top_up.window, pc.issued)

    def asked(fold: Sequence[Scene]) -> list[Question]:
        return [
            Question([clues(change.top_up, other.new) for other in scene], answer)
            for scene in fold
            for answer, change in enumerate(scene)
            if change.top_up
        ]

    return _pick((asked(scenes[::2]), asked(scenes[1::2])), rng)


def date(top_ups: Sequence[Grants], rng: random.Random) -> Iterator[Guess]:
    """A listener picks, among several vehicles' earlier top-ups, the one that these grants follow on from."""

    def clues(sizes: tuple[int, ...], windows: int) -> tuple[Hashable, ...]:
        # Lost parts are asked for again, which changes a total by whole parts.
        remainders = {size % TOKENS_PER_SLICE for size in sizes} - {0} or {0}
        beyond_first = (windows - sizes[0]) // TOKENS_PER_SLICE, sizes[0] == windows
        return (
            beyond_first,
            windows % TOKENS_PER_SLICE in remainders,
            (sum(sizes) - windows) // TOKENS_PER_SLICE,
        )

    def asked(fold: Sequence[Grants]) -> list[Question]:
        groups = [fold[first : first + EARLIER_TOP_UPS] for first in range(0, len(fold), EARLIER_TOP_UPS)]
        return [
            Question([clues(own.sizes, other.since_last) for other in group], answer)
            for group in groups
            for answer, own in enumerate(group)
        ]

    return _pick((asked(top_ups[::2]), asked(top_ups[1::2])), rng)


def _pick(folds: tuple[list[Question], list[Question]], rng: random.Random) -> Iterator[Guess]:
    for fold, scores in zip(folds, cross_score(folds)):
        for question, row in zip(fold, scores):
            yield Guess(int(np.argmax(_break_ties(row.tolist(), rng))) == question.answer, 1 / len(row))


def _break_ties(scores: list[float], rng: random.Random) -> list[float]:
    """Candidates come in the order of the truth, which must not decide."""
    return [score + rng.random() * 1e-6 for score in scores]
