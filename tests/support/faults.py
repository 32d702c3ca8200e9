"""Wrong clocks, power cuts and sudden deaths, for real processes."""

import itertools
import os
import shutil
import signal
import struct
import time
import traceback
from pathlib import Path

_SHIM_PATH = [str(Path(__file__).parent / "shim"), str(Path(__file__).parents[1])]


def _shimmed(**variables):
    path = [*_SHIM_PATH, *filter(None, [os.environ.get("PYTHONPATH")])]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(path), **variables}


class FakeClock:
    """The system clock of every daemon that is started with `env`. Steady clocks are left alone."""

    def __init__(self, path):
        self._path, self._offset = path, 0.0
        path.write_bytes(bytes(8))
        self.env = _shimmed(TEST_CLOCK=str(path))

    def shift(self, seconds):
        """Sets it that far from the true time."""
        self._offset = seconds
        with self._path.open("r+b") as file:
            file.write(struct.pack("d", seconds))

    def now(self):
        return time.time() + self._offset


class FlushLog:
    """What every daemon that is started with `env` has flushed to the disk, and a power cut would leave."""

    def __init__(self, path):
        self._path = path
        path.touch()
        self.env = _shimmed(TEST_FLUSH_LOG=str(path))

    def covers(self, path):
        """Whether all that the file or folder holds now was there at a flush."""
        return _extent(path.stat()) in self._path.read_text().splitlines()


def _extent(stat):
    return f"{stat.st_ino} {stat.st_size} {stat.st_mtime_ns}"


def log_flushes(path):
    flush = os.fsync

    def noting(fd):
        extent = _extent(os.fstat(fd))
        flush(fd)
        with open(path, "a") as log:
            log.write(extent + "\n")

    os.fsync = noting


def crashing_env(step):
    return _shimmed(TEST_CRASH_AT=str(step))


def crash_at(step):
    """This process gets kill -9 at its `step`th change to the disk. A write is torn half-way."""
    steps = itertools.count(1)

    def fatal(name, call):
        def replacement(*arguments, **named):
            if next(steps) == step:
                if name == "write":
                    call(arguments[0], arguments[1][: len(arguments[1]) // 2])
                os.kill(os.getpid(), signal.SIGKILL)
            return call(*arguments, **named)

        return replacement

    for name in ("write", "fsync", "replace", "unlink", "mkdir"):
        setattr(os, name, fatal(name, getattr(os, name)))


def after_each_crash(folder, action):
    """Kills `action` at each of its steps in turn, and yields with `folder` as that left it."""
    before = f"{folder}.before"
    shutil.copytree(folder, before)
    for step in itertools.count(1):
        shutil.rmtree(folder)
        shutil.copytree(before, folder)
        if (child := os.fork()) == 0:
            try:
                crash_at(step)
                action()
                os._exit(0)
            finally:
                traceback.print_exc()
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == 0:
            assert step > 1, "the action wrote nothing"
            shutil.rmtree(before)
            return
        assert status == -signal.SIGKILL
        yield step


def snapshot(folder):
    """Differs after any file or folder in it is made, removed, replaced or written to."""
    found = {path: path.stat() for path in [Path(folder), *Path(folder).rglob("*")]}
    return {path: (stat.st_ino, stat.st_mtime_ns, stat.st_size) for path, stat in found.items()}


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def damage(path, index=-20):
    data = bytearray(path.read_bytes())
    data[index] ^= 1
    path.write_bytes(data)
