"""A figure is a value, where it came from and, if it is an estimate, its 95% confidence interval."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from scipy import stats

FIELD = "field"
EMULATED = "emulated"
CALCULATED = "calculated"
CALCULATED_IN_PAPER = "calculated in the paper"
FIELD_PASSES = 100

Row = dict[str, Any]


def figure(source: str, value: float | None, low: float | None = None, high: float | None = None) -> Row:
    return {"source": source, "value": value, "low": low, "high": high}


def share(source: str, successes: int, trials: int) -> Row:
    """With Wilson's interval."""
    interval = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    return figure(source, successes / trials, float(interval.low), float(interval.high))


def field_share(value: float) -> Row:
    return share(FIELD, round(value * FIELD_PASSES), FIELD_PASSES)


def emulated_share(outcomes: Sequence[bool]) -> Row:
    return share(EMULATED, sum(outcomes), len(outcomes))


def median(samples: Iterable[float]) -> Row:
    """With the interval that order statistics give, whatever the distribution."""
    ordered = sorted(samples)
    if not ordered:
        return figure(EMULATED, None)
    outside = max(0, int(stats.binom.ppf(0.025, len(ordered), 0.5)) - 1)
    return figure(EMULATED, statistics.median(ordered), ordered[outside], ordered[-1 - outside])


def ratio(above: Row, below: Row) -> Row:
    """With the widest interval that the two figures' own allow."""
    return figure(
        EMULATED, above["value"] / below["value"], above["low"] / below["high"], above["high"] / below["low"]
    )


def select(rows: Iterable[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def one(rows: Iterable[Row], **wanted: object) -> Row:
    (row,) = select(rows, **wanted)
    return row


def at_least(name: str, unit: str, target: float, found: Row) -> Row:
    """A target, with its verdict."""
    met = found["value"] is not None and found["value"] >= target
    measured = {key: found[key] for key in ("source", "value", "low", "high")}
    return {"name": name, "unit": unit, "target": target, "at_most": False, **measured, "met": met}


def at_most(name: str, unit: str, target: float, found: Row) -> Row:
    met = found["value"] is not None and found["value"] <= target
    return {**at_least(name, unit, target, found), "at_most": True, "met": met}
