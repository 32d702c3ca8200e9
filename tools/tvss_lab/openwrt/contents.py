"""What goes into a package, whichever format it is written in."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import NamedTuple

HOOKS = ("postinst", "prerm")

_FIXED_DATE = 1735689600  # 2025-01-01


class Member(NamedTuple):
    """One file of a package."""

    data: bytes
    mode: int = 0o644


class Package(NamedTuple):
    """One package. `control` has opkg's names for the fields."""

    control: dict[str, str]
    files: dict[str, Member]  # by path from the root, with no leading slash
    conffiles: list[str]
    scripts: dict[str, str]  # what the package adds to each of HOOKS


def file_date() -> int:
    """The same for every build, so that equal input gives equal bytes."""
    return int(os.environ.get("SOURCE_DATE_EPOCH") or _FIXED_DATE)


def folders_of(paths: Iterable[str]) -> set[str]:
    """Every folder on the way to them. The root's name is empty."""
    return {"", *(str(parent) for path in paths for parent in PurePosixPath(path).parents)} - {"."}
