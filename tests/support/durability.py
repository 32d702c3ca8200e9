"""What a power cut would leave. A kill -9 cannot show that, since the kernel still writes all it holds."""

import os
from pathlib import Path


class Flushes:
    """Notes what each file and folder held when it was last flushed to the disk."""

    def __init__(self, monkeypatch):
        self._flushed = {}  # by inode: a file's bytes, or the inode of each name in a folder
        flush = os.fsync

        def noting(fd):
            flush(fd)
            path = Path(f"/proc/self/fd/{fd}")
            names = path.is_dir() and {entry.name: entry.inode() for entry in os.scandir(path)}
            self._flushed[os.fstat(fd).st_ino] = names if path.is_dir() else path.read_bytes()

        monkeypatch.setattr(os, "fsync", noting)

    def at_risk(self, path, below):
        """The parts of `path`, from the folder `below` down, that a power cut now could lose or change."""
        parts = [part for part in (path, *path.parents) if below in part.parents]
        unnamed = [
            part
            for part in parts
            if self._flushed.get(part.parent.stat().st_ino, {}).get(part.name) != part.stat().st_ino
        ]
        return unnamed + [path] * (self._flushed.get(path.stat().st_ino) != path.read_bytes())
