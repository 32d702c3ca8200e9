"""Opens each file of tracks, and tells its kind by what it holds."""

from __future__ import annotations

import gzip
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from tvss.config.encoding import detect_encoding
from tvss.errors import TvssError
from tvss_ca import sheets
from tvss_lab.plan import sumo, tables
from tvss_lab.plan.gpx import GpxReader
from tvss_lab.plan.progress import progress
from tvss_lab.plan.spool import Spool

_GZIP = b"\x1f\x8b"
_ROOT = re.compile(r"(?s)(?:\s|<\?.*?\?>|<!--.*?-->)*<(!?[A-Za-z][\w:.-]*)")


class _Watched(io.FileIO):
    """A file that tells how far it has been read."""

    on_read: Callable[[int], object]

    def readinto(self, buffer: Any) -> int | None:
        self.on_read(self.tell())
        return super().readinto(buffer)


def read(paths: Sequence[str], layout: tables.Layout, spool: Spool) -> None:
    paths = list({os.path.realpath(path): path for path in paths}.values())
    for path in paths:
        if not os.path.isfile(path):
            raise TvssError(f"{path} is not a file" if os.path.exists(path) else f"there is no file {path}")
    stems = Counter(Path(path).stem for path in paths)
    gpx, done = GpxReader(spool), 0
    with progress("Reading", sum(map(os.path.getsize, paths)), "B") as bar:

        def on_read(offset: int) -> None:
            bar.update(max(0, done + offset - bar.n))

        for path in paths:
            name, before = Path(path).stem if stems[Path(path).stem] == 1 else path, spool.points
            try:
                _read_one(path, name, len(paths) > 1, partial(_open, path, on_read), layout, gpx, spool)
            except (OSError, EOFError, zlib.error) as error:
                raise TvssError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
            if spool.points == before:
                raise TvssError(f"{path} has no point with a time and a position")
            done += os.path.getsize(path)


def _read_one(
    path: str, name: str, has_others: bool, opened: Any, layout: tables.Layout, gpx: GpxReader, spool: Spool
) -> None:
    with open(path, "rb") as file:
        if file.read(4) in (sheets.ZIP, sheets.OLD_OFFICE):
            return tables.read(path, sheets.read(path, None, None), name, layout, spool)

    def lines() -> Iterator[str]:
        with opened() as text:
            yield from text

    with opened() as text:
        head = text.read(sheets.HEAD)
    root = found[1] if (found := _ROOT.match(head)) else None
    if root is None:
        return tables.read(path, sheets.splits(path, head, lines), name, layout, spool)
    with opened() as text:
        if root == "gpx":
            return gpx.read(path, text, name)
        if root == "fcd-export":
            return sumo.read(path, text, f"{name}: " * has_others, spool)
    raise TvssError(
        f"{path} is XML that starts with <{root}>; give GPX, CSV, or the file that sumo --fcd-output writes"
    )


@contextmanager
def _open(path: str, on_read: Callable[[int], object]) -> Iterator[TextIO]:
    """Only names can be in some code page, and they need only stay apart, so none is asked for."""
    with _Watched(path) as raw:
        raw.on_read = on_read
        file: Any = io.BufferedReader(raw, 1 << 16)
        if file.peek(2).startswith(_GZIP):
            file = gzip.GzipFile(fileobj=file)
        text = io.TextIOWrapper(file, detect_encoding(file.peek(256)), "backslashreplace")
        if text.read(1) != "\ufeff":
            text.seek(0)
        yield text
