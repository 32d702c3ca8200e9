"""Reads what `tvss.storage.contact_log` wrote, and sums it up."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any

from tvss.config.encoding import decode_leniently
from tvss.diagnose.figures import spread
from tvss.errors import TvssError
from tvss.events import ContactEnded
from tvss.storage.contact_log import VERSION
from tvss.storage.files import read_file

MAX_FILE = 64 << 20


class ContactLog:
    """The contacts in these logs and in each one's rotated half."""

    def __init__(self, paths: Iterable[str]) -> None:
        self.contacts: list[ContactEnded] = []
        self.files: list[str] = []
        self.damaged_lines = self.newer_lines = 0
        for path in paths:
            halves = [half for half in (path + ".1", path) if os.path.lexists(half)]
            if not halves:
                raise TvssError(f"there is no {path}: the OBU makes it when its first contact has ended")
            for half in halves:
                if os.path.realpath(half) not in map(os.path.realpath, self.files):
                    self._read(half)

    def _read(self, path: str) -> None:
        data = read_file(path, MAX_FILE + 1) or b""
        if len(data) > MAX_FILE:
            raise TvssError(f"{path} is over {MAX_FILE >> 20} MiB, which no contact log is")
        self.files.append(path)
        # It may have been through Windows on its way here, and a power cut can leave zeros in it.
        for line in decode_leniently(data).splitlines():
            if line := line.strip("\0\ufeff \t"):
                self._take(line)

    def _take(self, line: str) -> None:
        try:
            fields = json.loads(line)
            if fields["version"] > VERSION:
                self.newer_lines += 1
            else:
                self.contacts.append(_checked(ContactEnded(*(fields[name] for name in ContactEnded._fields))))
        except (KeyError, RecursionError, TypeError, ValueError):
            self.damaged_lines += 1


def _checked(contact: ContactEnded) -> ContactEnded:
    to_pc = contact.seconds_to_pc
    times = (contact.began, contact.seconds, 0 if to_pc is None else to_pc)
    if (
        (type(contact.rsu), type(contact.needed_pc), type(contact.list_complete)) != (int, bool, bool)
        or not all(type(time) in (int, float) and 0 <= time < 1 << 32 for time in times)
        or (to_pc is not None and not contact.needed_pc)
    ):
        raise ValueError("not a contact")
    return contact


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
