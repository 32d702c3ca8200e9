"""Learns from examples which candidate is the right one, so that an adversary needs no rule from us.

Each candidate has a few clues. A clue has a weight, and a candidate's chance is the softmax of their sums.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

CAUTION = 0.5  # pulls the weight of a rare clue towards nothing

Clues = tuple[Hashable, ...]


class Question(NamedTuple):
    """Candidates, and the index of the right one."""

    candidates: Sequence[Clues]
    answer: int


def cross_score(folds: tuple[Sequence[Question], Sequence[Question]]) -> list[list[NDArray[np.float64]]]:
    """Scores each fold's candidates with what the other fold taught."""
    numbers: dict[Hashable, int] = {}

    def number(questions: Sequence[Question]) -> NDArray[np.int64]:
        rows = (candidate for question in questions for candidate in question.candidates)
        return np.array([[numbers.setdefault(clue, len(numbers)) for clue in enumerate(row)] for row in rows])

    tables = [number(questions) for questions in folds]
    scores = []
    for own, other in ((0, 1), (1, 0)):
        weights = _fit(tables[other], folds[other], len(numbers))
        flat = weights[tables[own]].sum(axis=1) if folds[own] else np.zeros(0)
        scores.append(np.split(flat, np.cumsum([len(question.candidates) for question in folds[own]]))[:-1])
    return scores


def _fit(table: NDArray[np.int64], questions: Sequence[Question], clues: int) -> NDArray[np.float64]:
    if not questions:
        return np.zeros(clues)
    sizes = np.array([len(question.candidates) for question in questions])
    starts = np.cumsum(sizes) - sizes
    right = starts + [question.answer for question in questions]

    def loss(weights: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        scores = weights[table].sum(axis=1)
        totals = np.logaddexp.reduceat(scores, starts)
        excess = np.exp(scores - np.repeat(totals, sizes))
        excess[right] -= 1
        slope = np.bincount(table.ravel(), np.repeat(excess, table.shape[1]), clues)
        value = (totals - scores[right]).sum() + CAUTION * np.square(weights).sum()
        return float(value), slope + 2 * CAUTION * weights

    return minimize(loss, np.zeros(clues), jac=True, method="L-BFGS-B", options={"maxiter": 40}).x
