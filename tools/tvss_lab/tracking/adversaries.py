"""Each adversary is told which PCs were in range of each other before and after a change, and pairs them."""

from __future__ import annotations

import random
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tvss_lab.tracking.clues import Clue, rsus_apart
from tvss_lab.tracking.learner import Clues, Question, cross_score
from tvss_lab.tracking.roads import Road
from tvss_lab.tracking.scenes import Scene
from tvss_lab.tracking.sightings import Change, Grants, Sighting, TopUp

TOKENS_PER_SLICE = 10  # of a grant, in every release
EARLIER_TOP_UPS = 15  # to choose among


class Guess(NamedTuple):
    """Whether an adversary was right, and how often a coin would be."""

    right: bool
    chance: float
    change: Change | None = None  # the one that it tried to link


def link(scenes: Sequence[Scene], clues: Sequence[Clue], road: Road, rng: random.Random) -> Iterator[Guess]:
    """Pairs PCs by what the protocol shows of them."""

    def compare(scene: Scene) -> list[list[Clues]]:
        return [[tuple([clue(a.old, b.new, road) for clue in clues]) for b in scene] for a in scene]

    return pair(scenes, compare, rng)


def pair(
    scenes: Sequence[Scene], compare: Callable[[Scene], list[list[Clues]]], rng: random.Random
) -> Iterator[Guess]:
    """Pairs each scene's old PCs with its new ones, in the way that is likeliest as a whole.

    `compare` gives a row for each old PC, with the clues that join it to each new one.
    """

    def questions(fold: Sequence[Scene]) -> list[Question]:
        return [Question(row, answer) for scene in fold for answer, row in enumerate(compare(scene))]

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
        apart = rsus_apart(top_up.rsu, pc.traced, road)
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
        # Lost slices are asked for again, which changes a total by whole slices.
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
