"""A whole real system on this machine, set up by an operator's own commands and config files.

with Fleet(directory, LocalLinks(directory / "air")) as fleet:
    [rsu] = fleet.add_rsus({"rsu": CHICAGO})
    [van] = fleet.add_vehicles({"van": CHICAGO})
    fleet.start(rsu, van)
"""

from __future__ import annotations

import csv
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from tvss.config.file import dump_settings, load_settings
from tvss.config.settings import MainSettings, ObuSettings, PositionSettings, RsuSettings, Settings
from tvss.errors import TvssError
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss_lab.harness.boxes import TIMEOUT, Box
from tvss_lab.harness.links import Links
from tvss_lab.harness.servers import Servers


class Place(NamedTuple):
    """Boxes at places of the same name hear each other."""

    name: str
    latitude: float
    longitude: float


CHICAGO = Place("Chicago", 41.88, -87.63)
DENVER = Place("Denver", 39.74, -104.99)


def name_of(box: Box) -> str:
    return box.config.stem


def state_of(box: Box) -> Path:
    return box.config.with_suffix("")


class Fleet:
    """A context manager, which ends every process that it started. The options are as for `Servers`."""

    def __init__(
        self,
        directory: Path,
        links: Links,
        window: int = DEFAULT_WINDOW_SECONDS,
        ca_options: Sequence[object] = (),
        backend_options: Sequence[object] = (),
    ) -> None:
        self.directory = directory
        self.links = links
        self.places: dict[Box, Place] = {}
        self.python: Sequence[str] = (sys.executable,)  # for the boxes that are added from now on
        self.records = "clear"  # likewise, the RSUs' option
        self._servers = Servers(directory, window, ca_options, backend_options)
        self.ca, self.backend = self._servers.ca, self._servers.backend
        self._stack = ExitStack()

    def __enter__(self) -> Fleet:
        self._stack.enter_context(self._servers)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def at_ca(self) -> tuple[str, ...]:
        """The words with which a box reaches the CA."""
        return "--ca", self.ca.url, "--pin", self.ca.pin

    def add_rsus(self, places: Mapping[str, Place], **options: Any) -> list[Box]:
        """Enrols them. The options are those under `config rsu`."""
        own = RsuSettings(self.backend.url, self.backend.pin, **{"records": self.records, **options})
        return self._enrol("rsus", [self._configure("rsu", *entry, rsu=own) for entry in places.items()])

    def add_vehicles(self, places: Mapping[str, Place], **options: Any) -> list[Box]:
        """Enrols them, with no tokens. The options are those under `config obu`."""
        own = ObuSettings(**options)
        return self._enrol("vehicles", [self._configure("obu", *entry, obu=own) for entry in places.items()])

    def copy(self, vehicle: Box, name: str, place: Place) -> Box:
        """Another box, with all that this one has on its disk now."""
        copied = self._configure("obu", name, place, obu=load_settings(str(vehicle.config)).obu)
        shutil.copytree(state_of(vehicle), state_of(copied))
        return copied

    def start(self, *boxes: Box, in_range: bool = True) -> None:
        for box in boxes:
            self.leave(box)
            box.start(wait=False)
        for box in boxes:
            box.wait_until("its control socket", bool)
            if box.role == "rsu" and self.backend.process:
                box.wait_until("its backend", lambda status: status["backend"]["online"])
                if self.ca.process and load_settings(str(box.config)).rsu.records == "blanks":
                    box.wait_until(
                        "its blanks", lambda status: status["blanks"] or "blanks" in status["problems"]
                    )
            if in_range:
                self.arrive(box)

    def arrive(self, box: Box) -> None:
        """Brings it within range of the others at its place."""
        self.links.move(name_of(box), self.places[box].name)

    def leave(self, box: Box) -> None:
        self.links.move(name_of(box), None)

    def relocate(self, vehicle: Box, place: Place) -> None:
        """It takes effect when the vehicle next starts."""
        settings = load_settings(str(vehicle.config))
        vehicle.config.write_text(dump_settings(settings._replace(position=_fixed_at(place))))
        self.places[vehicle] = place

    def tvss(self, box: Box, *words: object, stdin: bytes = b"") -> bytes:
        """Runs a command on the box and returns its output. A failure raises `TvssError` with its message."""
        command = box.command(*words)
        done = subprocess.run(command, input=stdin, capture_output=True, timeout=2 * TIMEOUT, check=False)
        if done.returncode:
            raise TvssError(done.stderr.decode(errors="replace").strip())
        return done.stdout

    def load_tokens(self, *vehicles: Box) -> None:
        """At the depot."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda box: self.tvss(box, "tokens", "online", *self.at_ca), vehicles))

    def _configure(self, role: str, name: str, place: Place, **section: Any) -> Box:
        path = self.directory / f"{name}.conf"
        main = MainSettings(enabled=True, role=role, state_dir=name, control_socket=f"{name}.sock")
        position = _fixed_at(place) if role == "obu" else PositionSettings()
        path.write_text(dump_settings(Settings(str(path), main, position=position, **section)))
        box = self._stack.enter_context(Box(role, path, self.links.interface(name)))
        box.python, self.places[box] = self.python, place
        return box

    def _enrol(self, what: str, boxes: list[Box]) -> list[Box]:
        sheet, out = (self.directory / f"{name_of(boxes[0])}-{kind}.csv" for kind in ("fleet", "codes"))
        columns = 3 if what == "rsus" else 1  # the CA is never told where a vehicle is
        rows = [Place._fields, *((name_of(box), *self.places[box][1:]) for box in boxes)]
        with sheet.open("w", newline="") as file:
            csv.writer(file).writerows(row[:columns] for row in rows)
        self.ca.run("import", what, sheet, "--out", out)
        with out.open(encoding="utf-8-sig", newline="") as file:
            codes = {row["name"]: row["code"] for row in csv.DictReader(file)}

        def enrol(box: Box) -> None:
            self.tvss(box, "enrol", "online", *self.at_ca, "--code", codes[name_of(box)])

        with ThreadPoolExecutor() as pool:
            list(pool.map(enrol, boxes))
        return boxes


def _fixed_at(place: Place) -> PositionSettings:
    return PositionSettings("fixed", latitude=place.latitude, longitude=place.longitude)
