"""Percentiles and the summary of a contact log, without `statistics`, whose package a box lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from tvss.events import ContactEnded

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


def summarise(contacts: Sequence[ContactEnded]) -> dict[str, Any]:
    to_pc = [contact.seconds_to_pc * 1000 for contact in contacts if contact.seconds_to_pc is not None]
    return {
        "contacts": len(contacts),
        "first": min((contact.began for contact in contacts), default=None),
        "last": max((contact.began for contact in contacts), default=None),
        "contact_seconds": spread(contact.seconds for contact in contacts),
        "needed_pc": sum(contact.needed_pc for contact in contacts),
        "got_pc": len(to_pc),
        "time_to_pc_ms": spread(to_pc),
        "list_complete": sum(contact.list_complete for contact in contacts),
    }


def summarise_by_rsu(contacts: Iterable[ContactEnded]) -> list[dict[str, Any]]:
    groups: dict[int, list[ContactEnded]] = {}
    for contact in contacts:
        groups.setdefault(contact.rsu, []).append(contact)
    return [{"rsu": rsu, **summarise(group)} for rsu, group in sorted(groups.items())]
