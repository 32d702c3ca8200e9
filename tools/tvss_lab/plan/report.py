"""What `--out` writes: a page that needs no network, GeoJSON for a GIS, and the figures."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import jinja2
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from tvss_lab.plan import words
from tvss_lab.plan.geometry import Array
from tvss_lab.plan.study import Scenario
from tvss_lab.plan.tally import Figures, Tally

PAGE, GEOJSON, FIGURES = "plan.html", "plan.geojson", "plan.json"


class Report:
    """The gaps wait in `scratch`, so that memory stays flat and a run that fails spoils no earlier report."""

    def __init__(self, scratch: IO[str]) -> None:
        self._features = scratch
        self._separator = ""

    def add_gap(self, online: bool, gap: Figures, way: Array) -> None:
        self._add("gap", {**gap, "online": online}, "LineString", way[:, ::-1].tolist())

    def write(self, folder: Path, results: Figures, tallies: Mapping[Scenario, Tally]) -> None:
        for kind, poles in (("rsu", results["rsus"]), ("suggested", results.get("suggested", ()))):
            for pole in poles:
                self._add(kind, pole, "Point", [pole["longitude"], pole["latitude"]])
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / GEOJSON).open("w") as file:
            file.write('{"type": "FeatureCollection", "features": [\n')
            self._features.seek(0)
            shutil.copyfileobj(self._features, file)
            file.write("\n]}\n")
        (folder / FIGURES).write_text(json.dumps(results, indent=1) + "\n")
        (folder / PAGE).write_text(_page(results, tallies), "utf-8")

    def _add(self, kind: str, properties: Figures, shape: str, coordinates: object) -> None:
        geometry = {"type": shape, "coordinates": coordinates}
        feature = {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}
        self._features.write(self._separator + json.dumps(feature))
        self._separator = ",\n"


def _page(results: Figures, tallies: Mapping[Scenario, Tally]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).parent, leaflet.BASE_DIR]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    assert environment.loader
    files = {
        name: environment.loader.get_source(environment, name)[0] for name in ("leaflet.css", "leaflet.js")
    }
    return environment.get_template("page.html.j2").render(
        results=results,
        words=words,
        files=files,
        roads={each.name: tallies[each].roads() for each in words.scenarios(results)},
    )
