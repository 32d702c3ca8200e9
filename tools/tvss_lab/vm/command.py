"""`tvss-lab vm`: run one command in a fresh VM."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.vm.machine import DEFAULT_CACHE, Job, Vm

MAX_RADIOS = 100  # mac80211_hwsim's limit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("words", metavar="COMMAND", nargs="+", help="one quoted line of shell, or -- and a command's words")
    add("--radios", metavar="N", type=int, default=2, help="simulated radios (default: %(default)s)")
    add("--closed-band", action="store_true", help="leave 5890 MHz disabled, as on a stock system")
    add("--capture", metavar="FILE", type=Path, help="write what goes on the air to this pcap file")
    add("--share", metavar="DIR", type=Path, help="let the guest write to this folder, at the same path")
    add("--user", choices=("root", "tvss", "nobody"), default="root", help="default: %(default)s")
    add("--mac80211", metavar="FILE", type=Path, help="load this mac80211.ko in place of Debian's")
    add("--timeout", metavar="SECONDS", type=float, default=600, help="default: %(default)s")
    add("--cache", metavar="DIR", type=Path, default=DEFAULT_CACHE, help="default: %(default)s")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.radios <= MAX_RADIOS:
        raise TvssError(f"--radios must be from 0 to {MAX_RADIOS}")
    if args.mac80211 and not args.mac80211.is_file():
        raise TvssError(f"there is no module {args.mac80211}; `make test-kernel` builds one")
    if args.capture and (args.capture.is_dir() or not os.access(args.capture.parent, os.W_OK)):
        raise TvssError(f"cannot write the capture {args.capture}: name a file in a writable folder")
    command = args.words[0] if len(args.words) == 1 else shlex.join(args.words)
    here = Path.cwd()
    with ExitStack() as stack:
        vm = stack.enter_context(Vm(args.radios, visible=[here], shared=args.share, cache=args.cache))
        if args.closed_band or args.mac80211:
            vm.reset(args.radios, open_band=not args.closed_band, mac80211=args.mac80211)
        if args.capture:
            stack.enter_context(vm.capture(args.capture))
        job = vm.start(f"cd {shlex.quote(str(here))}\n{command}", user=args.user)
        _relay_output(vm, job, args.timeout)
        return job.wait().status


def _relay_output(vm: Vm, job: Job, timeout: float) -> None:
    streams = {job.folder / "stdout": sys.stdout.buffer, job.folder / "stderr": sys.stderr.buffer}
    relayed = dict.fromkeys(streams, 0)

    def relay() -> bool:
        ended = not job.running
        for path, stream in streams.items():
            if path.exists():
                with path.open("rb") as file:
                    file.seek(relayed[path])
                    relayed[path] += stream.write(file.read())
                stream.flush()
        return ended

    vm.wait_until(relay, "the command to end (see --timeout)", timeout)
