"""`tvss-lab demo`. The scenario runs in a process group of its own, so that all of it ends at once."""

from __future__ import annotations

import argparse
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.util import find_spec

from tvss.config.settings import CHOICES
from tvss.errors import TvssError

NO_NAMESPACE = 3  # the runner's exit status

_PR_SET_CHILD_SUBREAPER = 36
_STOPS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--local", action="store_true", help="use local links, and make no network namespace")
    parser.add_argument(
        "--keep", action="store_true", help="then leave a small fleet and its console running, until Ctrl-C"
    )
    parser.add_argument(
        "--records",
        choices=CHOICES["records"],
        default="blanks",
        help="the RSUs' option; default %(default)s",
    )


def run(args: argparse.Namespace) -> int:
    if sys.platform != "linux":
        raise TvssError("the demo needs Linux")
    if not all(map(find_spec, ("sqlalchemy", "uvicorn"))):
        raise TvssError("the demo needs the servers; install TVSS with its [server] extra")
    began = time.monotonic()
    # Orphans become our children, so we can wait until the last has gone.
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    # Signals wait their turn, so that none can cut the clearing up short.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*_STOPS, signal.SIGCHLD})
    try:
        # No browser could reach a console in a network namespace, so a kept fleet is on local links.
        status = _run_once("keep" if args.keep else "local" if args.local else "veth", args.records)
        if status == NO_NAMESPACE:
            status = _run_once("local", args.records)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if status == 0:
        print(
            f"{'done':<14}every line was checked, in {time.monotonic() - began:.1f} s; nothing is left behind"
        )
    return status


def _run_once(kind: str, records: str) -> int:
    folder = tempfile.mkdtemp(prefix="tvss-demo-")
    try:
        command = [sys.executable, "-m", "tvss_lab.demo.runner", folder, kind, records]
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as runner:
            try:
                return _wait_for(runner.pid)
            finally:
                os.killpg(runner.pid, signal.SIGKILL)
                runner.wait()
                with suppress(ChildProcessError):
                    while True:
                        os.waitpid(-runner.pid, 0)
    finally:
        shutil.rmtree(folder)


def _wait_for(pid: int) -> int:
    """Its exit status, or ours if we are stopped first. It is left unreaped, so its id stays ours to kill."""
    while (ended := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)) is None:
        if (number := signal.sigwait({*_STOPS, signal.SIGCHLD})) in _STOPS:
            return 128 + number
    return ended.si_status if ended.si_code == os.CLD_EXITED else 128 + ended.si_status
