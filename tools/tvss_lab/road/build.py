"""Compiles the bridge to ns-3, once for each version of its source and of ns-3."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tvss.errors import TvssError

SOURCE = Path(__file__).with_name("bridge.cc")
HEADER = Path("/usr/include/ns3/wifi-80211p-helper.h")
MODULES = ("wave", "wifi", "traffic-control", "propagation", "mobility", "network", "core")
FLAGS = (
    "-std=c++17",
    "-O2",
    "-shared",
    "-fPIC",
    "-Wl,--no-as-needed",
    *(f"-lns3-{module}" for module in MODULES),
)


def missing() -> str | None:
    """Why the bridge cannot be built here, if it cannot."""
    if HEADER.exists() and shutil.which("g++"):
        return None
    return "this needs g++ and Debian 12's ns-3.37 (libns3-dev); `make road` installs both"


def library() -> Path:
    if reason := missing():
        raise TvssError(reason)
    version = hashlib.sha256(SOURCE.read_bytes() + repr((FLAGS, HEADER.stat().st_mtime)).encode())
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tvss"
    built = folder / f"road-{version.hexdigest()[:16]}.so"
    if not built.exists():
        print(f"Compiling the bridge to ns-3, once, into {folder}", file=sys.stderr)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                _compile(Path(scratch) / built.name).replace(built)
        except OSError as error:
            raise TvssError(f"cannot write in {folder} ({error.strerror}); set XDG_CACHE_HOME") from error
    return built


def _compile(output: Path) -> Path:
    compiler = subprocess.run(["g++", SOURCE, "-o", output, *FLAGS], capture_output=True, text=True)
    if compiler.returncode:
        raise TvssError(f"the bridge did not compile; it is written for ns-3.37:\n{compiler.stderr[-2000:]}")
    return output
