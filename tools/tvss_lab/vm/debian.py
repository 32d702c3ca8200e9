"""Fetches Debian's kernel packages and unpacks them. Nothing is installed."""

from __future__ import annotations

import contextlib
import fcntl
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tvss.errors import TvssError

# Linux 6.12 is OpenWrt 24.10's wireless stack. Debian 12 offers it beside its own; in 13 it is the default.
KERNEL_METAPACKAGES = ("linux-image-6.12-amd64", "linux-image-amd64")


class Kernel(NamedTuple):
    """One of Debian's kernels."""

    release: str  # as `uname -r` prints it
    version: str  # of its Debian packages


def tool(*command: str | Path, cwd: Path | None = None, stdin: bytes = b"") -> bytes:
    """Runs a host program and returns its output."""
    words = [str(word) for word in command]
    env = {**os.environ, "LC_ALL": "C", "PATH": os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"}
    try:
        done = subprocess.run(words, cwd=cwd, env=env, input=stdin, capture_output=True)
    except FileNotFoundError:
        raise TvssError(f"{words[0]} is not installed; docs/radio.md lists what the VM needs") from None
    if done.returncode:
        raise TvssError(f"{' '.join(words)} failed: {(done.stderr or done.stdout).decode()[-2000:].strip()}")
    return done.stdout


def find_kernel() -> Kernel:
    if platform.machine() == "x86_64" and shutil.which("apt-cache"):
        for name in KERNEL_METAPACKAGES:
            with contextlib.suppress(TvssError):
                record = tool("apt-cache", "show", "--no-all-versions", name).decode()
                if found := re.search(r"^Depends: linux-image-(\S+) \(= (\S+)\)", record, re.MULTILINE):
                    return Kernel(*found.groups())
    raise TvssError(
        "the VM boots Debian's amd64 kernel, and apt offers none here. On Debian, run `apt-get update`; "
        "on Ubuntu or any other system, use an x86-64 Debian container (it needs no privileges)"
    )


def unpack(packages: list[str], into: Path) -> None:
    with tempfile.TemporaryDirectory(dir=into.parent) as downloads:
        try:
            tool("apt-get", "-qq", "download", *packages, cwd=Path(downloads))
        except TvssError as error:
            raise TvssError(f"{error}; run `apt-get update` and try again") from None
        for archive in Path(downloads).glob("*.deb"):
            tool("dpkg-deb", "--extract", archive, into)


def cached(folder: Path, fill: Callable[[Path], None]) -> Path:
    """Has `fill` make `folder`, once, whatever runs beside it or was cut short before."""
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(folder.parent / f".{folder.name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / ".complete").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            fill(folder)
            (folder / ".complete").touch()
    return folder
