"""The optional log of an OBU's dealings with RSUs, one JSON object a line. It is a travel record.

A line has a `version`, and the fields of a `ContactEnded` (version 1) or of a drive test's `Pass`
(version 2, of the `kind` "pass"). A reader counts and skips the versions and kinds that it does not know.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable

from tvss.config.encoding import decode_leniently
from tvss.config.settings import Settings
from tvss.errors import TvssError
from tvss.events import ContactEnded
from tvss.obu.drive_test import Pass
from tvss.storage.files import failing_to, read_file

_CONTACT = {"version": 1}
_PASS = {"version": 2, "kind": "pass"}
MAX_SIZE = 4 << 20  # then it becomes FILE.1, and the one before that goes
_MAX_FILE = 64 << 20


def log_path(settings: Settings) -> str:
    """Empty if no log is kept."""
    default = os.path.join(settings.main.state_dir, "contacts.log") if settings.obu.drive_test else ""
    return settings.obu.contact_log or default


def append_contact(path: str, record: ContactEnded | Pass) -> None:
    mark, digits = (_PASS, 5) if isinstance(record, Pass) else (_CONTACT, 4)
    fields = {name: round(v, digits) if isinstance(v, float) else v for name, v in record._asdict().items()}
    line = json.dumps({**mark, **fields}).encode() + b"\n"
    with failing_to("write", path):
        if os.path.isfile(path) and os.path.getsize(path) > MAX_SIZE:
            os.replace(path, path + ".1")
        with open(path, "ab+", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
            file.write(b"\n" + line if torn else line)


class ContactLog:
    """The contacts and passes in these logs and in each one's rotated half."""

    def __init__(self, paths: Iterable[str]) -> None:
        self.contacts: list[ContactEnded] = []
        self.passes: list[Pass] = []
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
        data = read_file(path, _MAX_FILE + 1) or b""
        if len(data) > _MAX_FILE:
            raise TvssError(f"{path} is over {_MAX_FILE >> 20} MiB, which no contact log is")
        self.files.append(path)
        # It may have been through Windows on its way here, and a power cut can leave zeros in it.
        for line in decode_leniently(data).splitlines():
            if line := line.strip("\0\ufeff \t"):
                self._take(line)

    def _take(self, line: str) -> None:
        try:
            fields = json.loads(line)
            if {"version": fields["version"], "kind": fields.get("kind")} == _PASS:
                self.passes.append(_checked_pass(Pass(*(fields[name] for name in Pass._fields))))
            elif fields["version"] > _CONTACT["version"]:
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
        or not all(map(_is_amount, times))
        or (to_pc is not None and not contact.needed_pc)
    ):
        raise ValueError("not a contact")
    return contact


def _checked_pass(one: Pass) -> Pass:
    outcomes = (one.seconds_to_pc, one.seconds_to_list)
    optional = (one.speed, one.contact_seconds, one.list_bytes, *outcomes)
    if (
        (type(one.rsu), type(one.had_token), type(one.finished)) != (int, bool, bool)
        or not (abs(one.latitude) <= 90 and abs(one.longitude) <= 180)
        or not all(
            map(_is_amount, (one.began, one.nearest, *(value for value in optional if value is not None)))
        )
        or (one.contact_seconds is None and outcomes != (None, None))
    ):
        raise ValueError("not a pass")
    return one


def _is_amount(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool) and 0 <= value < 1 << 32
