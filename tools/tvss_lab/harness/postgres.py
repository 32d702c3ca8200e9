"""A private PostgreSQL from Debian's package, reached only by a socket in its own directory."""

from __future__ import annotations

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
from itertools import count
from pathlib import Path
from typing import Any

import psycopg

from tvss.benchmark.process import cpu_seconds
from tvss.errors import TvssError

_START_SECONDS = 120


def programs() -> Path:
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    initdb = debian[-1] if debian else shutil.which("initdb")
    if not initdb:
        raise TvssError("PostgreSQL is not installed; on Debian, run `apt-get install postgresql`")
    return Path(initdb).resolve().parent


def as_unprivileged(directory: Path) -> dict[str, Any]:
    """Arguments for `subprocess` that run a program in this directory. PostgreSQL refuses to run as root."""
    if os.geteuid():
        return {"cwd": directory}
    nobody = pwd.getpwnam("nobody")
    os.chown(directory, nobody.pw_uid, nobody.pw_gid)
    return {"cwd": directory, "user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Postgres:
    """A context manager. `durable=False` skips flushing to disk, which suits tests and no benchmark."""

    def __init__(self, durable: bool = True) -> None:
        self._durable = durable
        self._names = count()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Postgres:
        # Not under the caller's directory: a socket's path must be short, and open to the server's user.
        self.directory = Path(tempfile.mkdtemp(prefix="tvss-pg-"))
        try:
            self._as_owner = as_unprivileged(self.directory)
            options = ["-D", "data", "-U", "tvss", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
            made = subprocess.run([programs() / "initdb", *options], capture_output=True, **self._as_owner)
            if made.returncode:
                raise TvssError(f"initdb failed: {made.stderr.decode(errors='replace').strip()}")
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.directory)

    def start(self) -> None:
        log = self.directory / "log"
        options = ["-D", "data", "-k", str(self.directory), "-p", "5432", "-c", "listen_addresses="]
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [programs() / "postgres", *options, *([] if self._durable else ["-F"])],
                stdout=output,
                stderr=output,
                **self._as_owner,
            )
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                psycopg.connect(self._url("postgres")).close()
                return
            except psycopg.OperationalError:
                time.sleep(0.05)
        raise TvssError(f"PostgreSQL did not start: {log.read_text(errors='replace')[-500:]}")

    def stop(self) -> None:
        """As in a crash: `start` recovers from the log."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def cpu_seconds(self) -> float:
        """Of all its processes, with those that have ended."""
        assert self._process is not None
        while True:
            ended, running = self._ended_ticks(), cpu_seconds(self._process.pid)
            if ended == self._ended_ticks():
                return running + ended / os.sysconf("SC_CLK_TCK")

    def _ended_ticks(self) -> int:
        assert self._process is not None
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[13]) + int(fields[14])

    def new_database(self) -> str:
        """The URL of an empty database."""
        name = f"tvss{next(self._names)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}".encode())
        return self._url(name)

    def _url(self, name: str) -> str:
        return f"postgresql://tvss@/{name}?host={self.directory}&port=5432"
