"""The evaluations' results in one folder, from which the report is drawn."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from tvss.errors import TvssError

FORMAT = 1  # keys may be added; none may change its meaning
PAPER, ROAD, GROUPS, TRACKING = "results.json", "road.json", "groups.json", "tracking.json"
_MADE_BY = {
    PAPER: "tvss-lab evaluate",
    ROAD: "tvss-lab road --report",
    GROUPS: "tvss-lab groups --report",
    TRACKING: "tvss-lab tracking --report",
}
ONE_AT_A_TIME = {"together": 1, "arrivals": 0.0}  # the traffic of road results that name none
# The road and tracking evaluations of the first release. docs/evaluation.md says how to repeat them.
FIRST_RELEASE = Path(__file__).with_name("release_0_1_0.json")


def check_writable(folder: Path, flag: str) -> None:
    """Before the run, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TvssError(f"cannot make {folder} ({error.strerror}); give another {flag}") from error
    if not os.access(folder, os.W_OK):
        raise TvssError(f"cannot write in {folder}; give another {flag}")


def save(path: Path, results: dict[str, Any]) -> dict[str, Any]:
    results = {"format": FORMAT, **results}
    path.write_text(json.dumps(results, indent=1) + "\n")
    return results


def load(path: Path) -> dict[str, Any]:
    cure = f"run `{_MADE_BY[path.name]}`"
    try:
        results = json.loads(path.read_bytes())
    except OSError as error:
        raise TvssError(f"cannot read {path} ({error.strerror}); {cure} first") from error
    except ValueError as error:
        raise TvssError(f"{path} is not JSON ({error}); {cure} again") from error
    if not isinstance(results, dict) or results.get("format") != FORMAT:
        raise TvssError(f"{path} is not in results format {FORMAT}; {cure} again")
    return results


def companions(folder: Path) -> dict[str, Any]:
    """What the report shows beside the paper's evaluations. One that has not been run is None."""
    paths = {"road": folder / ROAD, "groups": folder / GROUPS, "tracking": folder / TRACKING}
    found = {name: load(path) if path.exists() else None for name, path in paths.items()}
    for row in found["road"]["cases"] if found["road"] else ():
        row.update({**ONE_AT_A_TIME, "records": "clear", **row})
    return {**found, "first_release": json.loads(FIRST_RELEASE.read_bytes())}
