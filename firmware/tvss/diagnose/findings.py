"""The doctor's kinds of finding, beside a pass and a failure."""

from __future__ import annotations

from tvss.radio.model import Finding


class Caution(Finding):
    """Something that the owner should know and may have chosen. It has a cure, and fails nothing."""

    @property
    def ok(self) -> bool:
        return True


def with_its_cure(check: str, message: str, otherwise: str) -> Finding:
    """Most of our errors end in their cure, after a semicolon."""
    detail, _, cure = message.partition("; ")
    return Finding(check, detail, cure or otherwise)
