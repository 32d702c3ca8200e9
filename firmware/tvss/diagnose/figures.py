"""Percentiles, without `statistics`, which needs a package that a box does not have."""

from __future__ import annotations

from collections.abc import Iterable

_PERCENTILES = {"min": 0, "median": 50, "p95": 95, "max": 100}


def spread(values: Iterable[float]) -> dict[str, float] | None:
    """By nearest rank, so that each figure is one that was seen. None if there are no values."""
    ordered = sorted(values)
    if not ordered:
        return None
    ranks = {name: max(1, -(-percent * len(ordered) // 100)) for name, percent in _PERCENTILES.items()}
    return {name: round(ordered[rank - 1], 3) for name, rank in ranks.items()}


def describe(figures: dict[str, float] | None, unit: str, digits: int = 1) -> str:
    if figures is None:
        return "none"
    return ", ".join(f"{name} {value:.{digits}f}" for name, value in figures.items()) + f" {unit}"
