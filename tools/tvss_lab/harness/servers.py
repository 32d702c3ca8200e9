"""A real CA and backend on loopback, set up and driven by the operator's own commands.

with Servers(directory, window=2) as servers:
    code = servers.ca.run("invite", "vehicle", "van 1")["code"]
    servers.backend.url, servers.backend.pin
"""

from __future__ import annotations

import json
import select
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvss.errors import TvssError
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS

_TIMEOUT = 120  # seconds, for a loaded machine


class Server:
    """One copy of `tvss-ca` or `tvss-backend`. It keeps its port when it is started again."""

    run_here = False  # whether operator commands run in this process, which is quicker

    def __init__(self, program: str, directory: Path, host: str = "127.0.0.1") -> None:
        self.program = program
        self.directory = directory
        self.log = directory.with_name(f"{directory.name}.log")
        self.url = self.pin = ""
        self.python: Sequence[str] = (sys.executable,)  # the words that start its interpreter
        self.process: subprocess.Popen[str] | None = None
        self._listen = f"{host}:0"

    def command(self, *words: object) -> list[str]:
        module = self.program.replace("-", "_")
        return [*self.python, "-m", module, *map(str, words), "--dir", str(self.directory), "--json"]

    def run(self, *words: object, stdin: str = "") -> dict[str, Any]:
        """Runs an operator command and returns its JSON. A failure raises `TvssError` with its message."""
        result: dict[str, Any] = json.loads(self._output(words, stdin))
        return result

    def start(self) -> Server:
        with self.log.open("a") as log:
            command = self.command("serve", "--listen", self._listen)
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
        output = self.process.stdout
        line = output.readline() if output and select.select([output], [], [], _TIMEOUT)[0] else ""
        if not line:
            self.kill()
            raise TvssError(f"{self.program} did not start: {self.log.read_text()[-2000:]}")
        ready = json.loads(line)
        self.url, self.pin = ready["url"], ready["pin"]
        self._listen = self.url.removeprefix("https://")
        return self

    def stop(self) -> int | None:
        """As a service manager would. Returns the exit status."""
        if self.process:
            self.process.terminate()
        return self._reap()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
        self._reap()

    def _output(self, words: Sequence[object], stdin: str) -> str:
        if self.run_here and self.python == (sys.executable,):
            from tvss_lab.harness.commands import run_here  # slow to load, and the demo does without

            return run_here(self.program, (*words, "--dir", self.directory, "--json"), stdin)
        done = subprocess.run(self.command(*words), input=stdin, capture_output=True, text=True, check=False)
        if done.returncode:
            raise TvssError(done.stderr.strip())
        return done.stdout

    def _reap(self) -> int | None:
        process, self.process = self.process, None
        if process is None:
            return None
        process.communicate(timeout=_TIMEOUT)
        return process.returncode


class Servers:
    """Both as processes. The options are further words for each `init`, such as `("--database", url)`."""

    def __init__(
        self,
        directory: Path,
        window: int = DEFAULT_WINDOW_SECONDS,
        ca_options: Sequence[object] = (),
        backend_options: Sequence[object] = (),
        host: str = "127.0.0.1",
    ) -> None:
        self.ca = Server("tvss-ca", directory / "ca", host)
        self.backend = Server("tvss-backend", directory / "backend", host)
        self._ca_options = ("--window", window, *ca_options)
        self._backend_options = backend_options
        self._host = host
        self._all = [self.ca, self.backend]

    def __enter__(self) -> Servers:
        try:
            self.ca.run("init", *self._ca_options)
            self.ca.start()
            code = self.ca.run("invite", "backend", "backend")["code"]
            self.backend.run(
                "init", "--ca", self.ca.url, "--pin", self.ca.pin, "--code", code, *self._backend_options
            )
            self.backend.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._all:
            server.kill()

    @property
    def now(self) -> float:
        """Their clock, as a `World` has one."""
        return time.time()

    def another(self, server: Server) -> Server:
        """Starts one more copy of a server, on the same keys and database."""
        self._all.append(Server(server.program, server.directory, self._host))
        return self._all[-1].start()
