"""The report's plots. Each takes the results, and gives a figure."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, PercentFormatter

from tvss_lab.evaluate import paper, words
from tvss_lab.evaluate.figures import EMULATED, FIELD, Row, one, select
from tvss_lab.evaluate.stored import ONE_AT_A_TIME

Results = dict[str, Any]

WIDTH = 10.0
GREY = "#5c6470"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = {
    "ours": "#0072b2",
    "tvss_tls": "#e69f00",
    "secmace": "#009e73",
    "scms": "#cc79a7",
    "tcp": "#e69f00",
}
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
}

# The same sweep on that release, in 30 passes with seed 3.
GROUPS_IN_0_2_0: list[Row] = [
    {"together": size, "pc_share": pc, "look_ahead_share": look_ahead, "list_share": whole_list}
    for size, pc, look_ahead, whole_list in (
        (1, 1.0, 1.0, 1.0),
        (4, 0.93, 0.88, 0.68),
        (8, 0.94, 0.59, 0.69),
        (16, 0.94, 0.37, 0.69),
        (32, 0.94, 0.25, 0.56),
    )
]


def svg(plot: Callable[[Results], Figure], results: Results) -> str:
    text = io.StringIO()
    with matplotlib.rc_context({**STYLE, "svg.hashsalt": plot.__name__}):
        plot(results).savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def headline(results: Results) -> Figure:
    figure, (left, right) = _panels(2, 4.1)
    _by_speed(
        left, results["pc_success"], (*paper.BASELINES, "ours"), "Passes that get a pseudonym certificate"
    )
    mass = select(results["list_success"], list="mass")
    _by_speed(right, mass, ("tcp", "ours"), "Passes that get a revocation list of 4,096 entries")
    _speed_legend(figure, ("ours", *paper.BASELINES))
    return figure


def busy_road(results: Results) -> Figure:
    figure, panels = _panels(3, 3.6)
    usual = {"entries": paper.LOCAL_ENTRIES["mass"], "congestion": "off"}
    cases = [row for row in select(results["road"]["cases"], **usual, **ONE_AT_A_TIME) if not row["overload"]]
    lines = (
        (select(cases, kernel="patched"), "o-", COLOURS["ours"], "This TVSS"),
        (select(cases, kernel="stock"), "s", COLOURS["secmace"], "This TVSS, stock kernel"),
        (select(results["first_release"]["road"], **usual), "o-", COLOURS["tvss_tls"], "Release 0.1.0"),
    )
    for rows, style, colour, label in lines:
        busy = [row for row in rows if row["neighbours"]]
        for axes, key, shown in zip(
            panels, ("pc_share", "list_share", "message_delivery"), (rows, rows, busy)
        ):
            points = [row["neighbours"] for row in shown], [row[key] for row in shown]
            axes.plot(
                *points, style, color=colour, markersize=4.5, label=label if key == "pc_share" else None
            )
        if "-" in style:
            alone = [row["neighbours"] for row in busy], [row["message_delivery_without_rsu"] for row in busy]
            panels[2].plot(*alone, ":", color=colour)
    panels[2].plot([], [], ":", color=GREY, label="with no RSU")
    titles = ("Passes that get a PC", "Passes that get 4,096 entries", "Neighbours' messages delivered")
    for axes, title in zip(panels, titles):
        axes.set(title=title, xlabel="neighbours signing at 10 Hz", xlim=(-8, 208), ylim=(0, 1.04))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    source = f"Emulated on ns-3: {cases[0]['passes']} passes at 85 mph"
    figure.legend(loc="outside lower center", ncols=4, title=source)
    return figure


def group_sizes(results: Results) -> Figure:
    figure, panels = _panels(3, 3.6)
    usual = {"entries": paper.LOCAL_ENTRIES["mass"], "congestion": "off", "kernel": "patched", "arrivals": 0}
    road = select(results["road"]["cases"], neighbours=150, **usual) if results["road"] else []
    lines = (
        (results["groups"]["sizes"], "o-", COLOURS["ours"], "Our own channel"),
        (road if len(road) > 1 else [], "s-", COLOURS["secmace"], "ns-3, among 150 neighbours"),
        (GROUPS_IN_0_2_0, "o--", COLOURS["tvss_tls"], "Release 0.2.0, our own channel"),
    )
    for axes, (name, what) in zip(panels, words.GROUP_SHARES.items()):
        for rows, style, colour, label in lines:
            if points := sorted((row["together"], row[f"{name}_share"]) for row in rows):
                shown = label if name == "pc" else None
                axes.plot(*zip(*points), style, color=colour, markersize=4.5, label=shown)
        axes.set_xscale("log", base=2)
        axes.set(title=f"Vehicles that get {what}", xlabel="vehicles side by side", ylim=(0, 1.04))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=3, title="Emulated at 85 mph")
    return figure


def pc_success(results: Results) -> Figure:
    figure, panels = _panels(3, 3.5)
    for axes, system in zip(panels, paper.BASELINES):
        _by_speed(axes, results["pc_success"], (system, "ours"), f"Against {words.SYSTEMS[system]}")
    _speed_legend(figure, ("ours", *paper.BASELINES))
    return figure


def list_success(results: Results) -> Figure:
    figure, panels = _panels(3, 3.5)
    for axes, (name, entries) in zip(panels, paper.LOCAL_ENTRIES.items()):
        _by_speed(axes, select(results["list_success"], list=name), ("tcp", "ours"), f"{entries:,} entries")
    _speed_legend(figure, ("ours", "tcp"))
    return figure


def latency(results: Results) -> Figure:
    figure, panels = _panels(2, 2.4)
    systems = (*reversed(paper.BASELINES), "ours")
    for axes, (cpu, title) in zip(panels, words.CPUS.items()):
        for place, system in enumerate(systems):
            row = one(results["latency_seconds"], system=system, cpu=cpu)
            spread = [[row["value"] - row["low"]], [row["high"] - row["value"]]]
            axes.errorbar(row["value"], place, xerr=spread, fmt="o", color=COLOURS[system], markersize=7)
            label = words.number(row["value"], "seconds")
            axes.annotate(label, (row["high"], place), (8, 0), textcoords="offset points", va="center")
        axes.set(title=title, xscale="log", xlim=(1e-3, 5), ylim=(-0.6, len(systems) - 0.4))
        axes.set_yticks(range(len(systems)), [words.SYSTEMS[system] for system in systems])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.number(value, "seconds")))
    return figure


def crowd(results: Results) -> Figure:
    figure, panels = _panels(2, 3.3)
    for axes, wants, title in zip(panels, ("pc", "list"), ("a PC", "the mass list")):
        for row, style in zip(select(results["crowd"], system="ours", wants=wants), ("-", "--", ":")):
            times, label = [0, *row["served_at"]], words.crowd_setup(row) if wants == "pc" else None
            axes.step(times, range(len(times)), style, where="post", color=COLOURS["ours"], label=label)
        axes.set(
            title=f"Vehicles that hold {title}", xlabel="seconds since all came into range", xlim=0, ylim=0
        )
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def trips(results: Results) -> Figure:
    figure, (left, right) = _panels(2, 3.3, share_scale=False)
    speeds = results["run"]["speeds"]
    for place, mph in enumerate(speeds):
        rows = select(results["trips"], mph=mph)
        colour = matplotlib.colormaps["viridis"](0.85 * place / len(speeds))
        ahead = [row["look_ahead"] for row in rows]
        left.plot(ahead, [row["value"] for row in rows], "o-", color=colour, markersize=4, label=f"{mph} mph")
        left.fill_between(
            ahead, [r["low"] for r in rows], [r["high"] for r in rows], color=colour, alpha=0.12
        )
        right.plot(ahead, [row["mean_linked_minutes"] for row in rows], "o-", color=colour, markersize=4)
    left.set(title="Share of a trip with a valid PC", xlabel="look-ahead, windows", ylim=(0, 1.04))
    left.yaxis.set_major_formatter(PercentFormatter(1))
    right.set(title="Minutes that one RSU can link, on average", xlabel="look-ahead, windows", ylim=0)
    figure.legend(loc="outside lower center", ncols=len(speeds))
    return figure


def fit(results: Results) -> Figure:
    figure = Figure(figsize=(4.6, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    for name in (*paper.BASELINES, None):
        rows = select(results["fit"], name=name) or [r for r in results["fit"] if r["name"] in words.LISTS]
        axes.plot(
            [row["field"] for row in rows],
            [row["emulated"] for row in rows],
            "o" if name else "s",
            color=COLOURS.get(name or "", GREY),
            alpha=0.85,
            zorder=3 if name else 2,
            label=words.SYSTEMS.get(name or "", "Lists over TCP"),
        )
    axes.set(xlabel="passes that succeed: field", ylabel="passes that succeed: emulated", aspect=1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left")
    return figure


def _panels(count: int, height: float, share_scale: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(1, count, sharey=share_scale))


def _by_speed(axes: Axes, rows: list[Row], systems: Sequence[str], title: str) -> None:
    for system in systems:
        colour = COLOURS[system]
        for retry, style in ((None, "o-"), ("paper", "o-"), ("eager", "--")):
            line = select(rows, system=system, retry=retry, source=EMULATED)
            speeds, values = [row["mph"] for row in line], [row["value"] for row in line]
            width, layer = (1.4, 3) if retry else (3.2, 2)  # ours beneath, so that it hides no equal
            axes.plot(speeds, values, style, color=colour, markersize=3.5, linewidth=width, zorder=layer)
            if retry != "eager":
                low, high = [row["low"] for row in line], [row["high"] for row in line]
                axes.fill_between(speeds, low, high, color=colour, alpha=0.13, linewidth=0)
        field = select(rows, system=system, source=FIELD)
        axes.plot(
            [r["mph"] for r in field],
            [r["value"] for r in field],
            "D",
            zorder=4,
            color=colour,
            mfc="white",
            mew=1.5,
        )
    axes.set(title=title, xlabel="mph", xticks=paper.SPEEDS, ylim=(-0.03, 1.04))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _speed_legend(figure: Figure, systems: Sequence[str]) -> None:
    colours = [Line2D([], [], color=COLOURS[s], linewidth=4, label=words.SYSTEMS[s]) for s in systems]
    styles = [
        Line2D([], [], color=GREY, marker="o", markersize=3.5, label="emulated, 95% band"),
        Line2D([], [], color=GREY, linestyle="--", label="emulated, eager retries"),
        Line2D([], [], color=GREY, linestyle="", marker="D", mfc="white", mew=1.5, label="field (the paper)"),
    ]
    handles = colours + styles
    figure.legend(
        handles=handles, loc="outside lower center", ncols=len(handles), columnspacing=1.2, fontsize=8.5
    )
