"""Sums up the contacts of a contact log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from tvss.diagnose.figures import spread
from tvss.events import ContactEnded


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
