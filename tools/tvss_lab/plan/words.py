"""The results as people read them, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tvss_lab.plan.study import WITH_SUGGESTED, WITHOUT_ONLINE, Scenario
from tvss_lab.plan.tally import Figures
from tvss_lab.plan.times import in_words
from tvss_server.text import printable

CAUSES = {"start": "no PC at the start", "ran_out": "its PCs ran out"}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    places: Sequence[Figures] = ()  # what each row stands for on the map


def share(value: float) -> str:
    """Nothing short of the whole is rounded up to it."""
    return f"{min(value, 0.999) if value < 1 else 1:.1%}"


def duration(seconds: float | None, none: str = "never") -> str:
    if seconds is None:
        return none
    if seconds < 120:
        return f"{seconds:.{1 if 0 < seconds < 10 else 0}f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def headline(results: Figures) -> str:
    vehicles, poles = counted(results["vehicles"], "vehicle"), counted(len(results["rsus"]), "pole")
    driving = f"{counted(results['first_pc']['starts'], 'start')}, {duration(results['driving_seconds'])}"
    return f"{vehicles}, {driving} of driving; {poles}. {results['source'].capitalize()}."


def scenarios(results: Figures) -> dict[Scenario, tuple[str, Figures]]:
    """Each one's title and figures, from the poles alone to the most that is added to them."""
    found = {}
    for online in sorted({False, results["online"]}):
        for more, figures in enumerate(filter(None, (results, results.get(WITH_SUGGESTED)))):
            added = [f"{len(results['suggested'])} more"] if more else []
            title = " + ".join(["poles", *added, *["online"] * online])
            found[Scenario(bool(more), online)] = title, figures if online else _by_radio(figures)
    return found


def _by_radio(figures: Figures) -> Figures:
    return dict(figures.get(WITHOUT_ONLINE, figures))


def tables(results: Figures) -> list[Table]:
    titles, columns = zip(*((title, _column(figures)) for title, figures in scenarios(results).values()))
    coverage = [[label, *(column[label] for column in columns)] for label in columns[0]]
    poles = sorted(results["rsus"], key=lambda pole: -pole["pcs"])
    online = [{"name": "(online RSU)", **results["online_rsu"]}] if "online_rsu" in results else []
    loads = ("passes", "vehicles", "pcs", "pcs_in_busiest_minute", "most_in_range")
    suggested, gaps = results.get("suggested", []), _by_radio(results)["gaps"]
    found = [
        Table("Coverage", ["", *titles], coverage),
        Table(
            "Suggested poles, each after those above it, for vehicles with no network",
            ["pole", "latitude, longitude", "gains", "of driving"],
            [
                [p["name"], _place(p), f"+{100 * p['gain']:.1f} points", duration(p["gain_seconds"])]
                for p in suggested
            ],
            suggested,
        ),
        Table(
            "Load, busiest first",
            ["pole", "passes", "vehicles", "PCs", "in its busiest minute", "most vehicles at once"],
            [[pole["name"], *(f"{pole[key]:,}" for key in loads)] for pole in (*online, *poles)],
            [*online, *poles],
        ),
        Table(
            "Longest gaps" + " with no network" * results["online"],
            ["vehicle", "from", "at", "lasts", "length", "cause"],
            [*map(_gap, gaps)],
            gaps,
        ),
    ]
    return [table for table in found if table.rows]


def _column(figures: Figures) -> dict[str, str]:
    first, age = figures["first_pc"], figures["list_age"]
    return {
        "driving time with a PC": share(figures["covered_share"]),
        "start to first PC, median": duration(first["median_seconds"]),
        "start to first PC, 95% within": duration(first["p95_seconds"]),
        "starts that have a PC already": f"{first['at_once']:,}",
        "starts that never get one": f"{first['never']:,}",
        "driving time before any list": share(age["no_list_share"]),
        "age of the list, median": duration(age["median_seconds"], "no list"),
        "age of the list, 95% within": duration(age["p95_seconds"], "no list"),
        "gaps": f"{figures['gap_count']:,}",
    }


def _place(found: Figures) -> str:
    return f"{found['latitude']:.5f}, {found['longitude']:.5f}"


def _gap(gap: Figures) -> list[str]:
    where = [gap["vehicle"], in_words(gap["begins"]), _place(gap)]
    return [*where, duration(gap["seconds"]), f"{gap['metres'] / 1000:,.1f} km", CAUSES[gap["cause"]]]


def lines(results: Figures, most_rows: int) -> Iterator[str]:
    yield headline(results)
    for table in tables(results):
        is_whole = table.places is results.get("suggested") or not table.places
        rows = [
            [*map(printable, row)] for row in (table.header, *table.rows[: None if is_whole else most_rows])
        ]
        widths = [max(map(len, column)) for column in zip(*rows)]
        yield f"\n{table.title}:"
        for first, *rest in rows:
            yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        if hidden := len(table.rows) + 1 - len(rows):
            yield f"  and {hidden:,} more, with --json or --out"
