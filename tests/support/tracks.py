"""Tracks along one meridian, and `tvss-lab plan` on them. A place is its metres north of the first."""

import json
from datetime import datetime, timezone

import pytest

from tvss_lab.__main__ import main

MORNING = 1_772_607_600  # 2026-03-04 07:00 UTC, which is a window's edge
METRE = 1 / 111_194.93  # in degrees of latitude
EAST = 13.4


def latitude(metres):
    return round(52 + metres * METRE, 7)


def iso(seconds):
    return f"{datetime.fromtimestamp(MORNING + seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}Z"


def as_csv(**vehicles):
    """Each vehicle is pairs of seconds and metres."""
    rows = [f"{name},{MORNING + s},{latitude(m)},{EAST}\n" for name, way in vehicles.items() for s, m in way]
    return "vehicle,time,latitude,longitude\n" + "".join(rows)


class Planner:
    def __init__(self, folder, capsys):
        self.folder, self._capsys = folder, capsys

    def run(self, tracks, poles=(), *flags):
        """`tracks` is a file's contents, or several by name. A pole is its metres, or those and its reach."""
        files = tracks if isinstance(tracks, dict) else {"tracks": tracks}
        for name, data in files.items():
            (self.folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        poles = [pole if isinstance(pole, tuple) else (pole, "") for pole in poles]
        rows = [f"pole {n},{latitude(m)},{EAST},{reach}\n" for n, (m, reach) in enumerate(poles)]
        (rsus := self.folder / "poles.csv").write_text("name,lat,lon,max_reach\n" + "".join(rows))
        status = main(["plan", *map(str, (*(self.folder / name for name in files), "--rsus", rsus, *flags))])
        return status, *self._capsys.readouterr()

    def __call__(self, tracks, poles=(), *flags):
        status, out, error = self.run(tracks, poles, *flags, "--json")
        assert status == 0, error
        return json.loads(out)

    def refusal(self, tracks, *flags):
        status, _, error = self.run(tracks, (), *flags)
        assert status == 1
        return error


@pytest.fixture
def plan(tmp_path, capsys):
    return Planner(tmp_path, capsys)
