import json
import re

import pytest

from support.browser import browser  # noqa: F401
from support.tracks import EAST, as_csv, latitude

HOSTILE = "</script><img src=x onerror=alert(1)>"
TRACKS = as_csv(**{HOSTILE: [(0, 0), (3600, 72_000)]})
COLOURS = """
const canvas = document.querySelector("#map canvas");
const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
let blue = 0, red = 0;
for (let at = 0; at < pixels.length; at += 4) {
  if (pixels[at + 3] == 255) pixels[at] > pixels[at + 2] ? red++ : blue++;
}
return blue / (blue + red);
"""


def test_the_text_gives_each_scenario_side_by_side(plan):
    _, out, _ = plan.run(TRACKS, [6050], "--online", "--suggest", 1)
    assert re.search(r"poles +poles \+ 1 more +poles \+ online +poles \+ 1 more \+ online\n", out)
    assert re.search(r"driving time with a PC +66\.7% +91\.7% +99\.9% +99\.9%\n", out)
    assert re.search(r"suggested 1 .* \+25\.0 points +15\.0 min\n", out)
    assert re.search(r"2026-03-04 07:45:00 .* 15\.0 min +18\.0 km +its PCs ran out\n", out)


def test_the_geojson_has_the_poles_and_the_way_of_each_gap(plan, tmp_path):
    results = plan(TRACKS, [6050], "--suggest", 1, "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/plan.json").read_text()) == results
    features = json.loads((tmp_path / "out/plan.geojson").read_text())["features"]
    assert [feature["properties"]["kind"] for feature in features] == ["gap", "gap", "rsu", "suggested"]
    way = features[1]["geometry"]["coordinates"]
    assert [*way[0], *way[-1]] == pytest.approx([EAST, latitude(54_000), EAST, latitude(72_000)], abs=1e-5)
    assert features[2]["geometry"] == {"type": "Point", "coordinates": [EAST, latitude(6050)]}


def test_the_page_draws_each_scenario_with_no_network_and_keeps_names_as_text(plan, tmp_path, browser):  # noqa: F811
    (poles := tmp_path / "hostile.csv").write_text(f"name,lat,lon\n{HOSTILE},{latitude(6050)},{EAST}\n")
    plan(TRACKS, (), "--rsus", poles, "--online", "--suggest", 1, "--out", tmp_path / "out")
    alone = (tmp_path / "out/plan.html").rename(tmp_path / "alone.html")
    browser.get(alone.as_uri())
    assert "66.7% with no online RSU" in browser.text("h1")
    browser.until(lambda: 0.62 < (browser.execute_script(COLOURS) or 0) < 0.72)
    browser.click("[value=poles_online]")
    browser.until(lambda: (browser.execute_script(COLOURS) or 0) > 0.98)
    assert len(browser.find_elements("css selector", ".leaflet-poles-pane path")) == 2
    browser.find_elements("css selector", "[data-at]")[-1].click()
    browser.until(lambda: browser.text(".leaflet-popup-content") == HOSTILE)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.errors() == []
