"""The process in which the scenario runs: `python -m tvss_lab.demo.runner FOLDER veth|local|keep RECORDS`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from itertools import chain
from pathlib import Path

from tvss.errors import Refused, TvssError
from tvss_lab.demo.command import NO_NAMESPACE
from tvss_lab.demo.scenario import Scenario
from tvss_lab.harness.fleet import Fleet
from tvss_lab.harness.links import Links, LocalLinks, NoNamespaceError, VethLinks

_LINKS = {
    "veth": "raw frames on veth links, in a throw-away network namespace; there is no radio",
    "local": "local links, which carry the same frames between processes; there is no radio",
}


def main(folder: str, kind: str, records: str) -> int:
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    try:
        links: Links = VethLinks() if kind == "veth" else LocalLinks(Path(folder, "air"))
    except NoNamespaceError as error:
        _log("namespace", f"not allowed here ({error})")
        return NO_NAMESPACE
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    _log("links", _LINKS.get(kind, _LINKS["local"]))
    try:
        # The parent ends the processes, so the fleet is never closed.
        fleet = Fleet(Path(folder), links)
        fleet.records = records
        scenario = Scenario(fleet)
        for subject, text in chain(scenario.lines(), scenario.keep() if kind == "keep" else ()):
            _log(subject, text)
    except (TvssError, Refused) as error:
        print(f"tvss-lab: the demo failed: {error}", file=sys.stderr)
        return 1
    return 0


def _log(subject: str, text: str) -> None:
    try:
        print(f"{subject:<14}{text}", flush=True)
    except BrokenPipeError:
        os._exit(128 + signal.SIGPIPE)


def _end_with_parent(folder: str) -> None:
    """Our input ends only if the parent is killed outright. Then someone outside the group must clear up."""
    os.read(0, 1)
    script = 'kill -KILL "-$1"; sleep 1; rm -rf -- "$2"'
    subprocess.run(["sh", "-c", script, "sh", str(os.getpid()), folder], start_new_session=True, check=False)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
