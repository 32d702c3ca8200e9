"""The drive's tables as one figure."""

from __future__ import annotations

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from tvss_lab.drive.results import LISTS, Results
from tvss_lab.evaluate.figures import EMULATED, FIELD, Row, select
from tvss_lab.evaluate.plots import COLOURS, GREY, STYLE, WIDTH

_SIDE_BY_SIDE = 1.2  # mph, so that equal figures do not hide each other


def save_plot(results: Results, path: Path) -> None:
    source = results["source"]
    looks = {
        source: (source, COLOURS["ours"], "o"),
        EMULATED: ("ours, emulated", GREY, "s"),
        FIELD: ("TVSS in the paper, field", COLOURS["tvss_tls"], "D"),
    }
    contacts = [
        {**row, "value": row["median"], "low": row["min"], "high": row["max"]}
        for row in results["contacts"]
        if "median" in row
    ]
    shares = {
        "Passes that get a PC": [row for row in results["pcs"] if row["system"] in ("ours", "tvss_tls")]
    }
    for name in LISTS:
        if select(results["lists"], source=source, list=name):
            shares[f"Passes that get the {name} list"] = select(results["lists"], list=name)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 3.8), layout="constrained")
        figure.suptitle(f"Drive test: {source}")
        first, *others = figure.subplots(1, 1 + len(shares))
        _draw(first, "Contact time, seconds", contacts, looks)
        first.set_ylim(bottom=0)
        for axes, (title, rows) in zip(others, shares.items()):
            _draw(axes, title, rows, looks)
            axes.set_ylim(-0.03, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        keys = [
            Line2D([], [], label=label, color=colour, marker=mark) for label, colour, mark in looks.values()
        ]
        title = "Bars: from the least to the greatest time, and 95% intervals of shares"
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), title=title)
        figure.savefig(path)


def _draw(axes: Axes, title: str, rows: list[Row], looks: dict[str, tuple[str, str, str]]) -> None:
    for place, (source, (_, colour, mark)) in enumerate(looks.items()):
        if line := select(rows, source=source):
            speeds = [row["mph"] + (place - 1) * _SIDE_BY_SIDE for row in line]
            bars = [
                [max(0, row["value"] - row["low"]) for row in line],
                [max(0, row["high"] - row["value"]) for row in line],
            ]
            axes.errorbar(
                speeds, [row["value"] for row in line], bars, color=colour, marker=mark, linewidth=1
            )
    axes.set(title=title, xlabel="mph", xticks=sorted({row["mph"] for row in rows}))
