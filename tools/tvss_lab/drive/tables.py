"""The paper's three tables by speed, in Markdown that also reads well in a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from tvss_lab.drive.results import LISTS, SIMULATED, Results
from tvss_lab.evaluate import paper
from tvss_lab.evaluate.channel.contacts import ContactTimes
from tvss_lab.evaluate.figures import EMULATED, FIELD, Row, select

_PAPERS = {"tvss_tls": "TVSS", "secmace": "SECMACE", "scms": "SCMS"}


def tables(results: Results) -> str:
    source = results["source"]
    parts = [f"# Drive test: {source}"]
    if source == SIMULATED:
        parts.append("SIMULATED: no vehicle was driven and no radio was used.")
    parts += [*_contacts(results), *_pcs(results)]
    for name in LISTS:
        if select(results["lists"], source=source, list=name):
            parts += _lists(results, name)
    if not select(results["lists"], source=source):
        parts.append("No RSU was heard to have a list, so there is no table of lists.")
    parts.append(
        "Ranges are 95% intervals. Times are medians: the drive's from the first beacon, the emulated from\n"
        "coming into range. The emulation is of our code over the paper's contact times, not over yours."
    )
    parts += [f"Left out: {count} {why}." for why, count in results["left_out"].items()]
    return "\n\n".join(parts) + "\n"


def _contacts(results: Results) -> Iterator[str]:
    def times(rows: Sequence[Row]) -> str:
        known = rows and "mean" in rows[0]
        return " / ".join(f"{rows[0][name]:.3g}" for name in ContactTimes._fields) if known else "-"

    rows, source = results["contacts"], results["source"]
    yield "## Contact time in seconds: min / median / mean / max"
    yield _table(
        ["mph", "passes", "not heard", source, "paper, field"],
        [
            [
                own["mph"],
                own["passes"],
                own["unheard"],
                times([own]),
                times(select(rows, mph=own["mph"], source=FIELD)),
            ]
            for own in select(rows, source=source)
        ],
    )


def _pcs(results: Results) -> Iterator[str]:
    rows, source = results["pcs"], results["source"]
    yield "## Passes that get a PC"
    yield _table(
        ["mph", source, "ours, emulated", *(f"{name}, field" for name in _PAPERS.values())],
        [
            [
                own["mph"],
                _share([own]),
                _share(select(rows, mph=own["mph"], source=EMULATED)),
                *(_share(select(rows, mph=own["mph"], system=system)) for system in _PAPERS),
            ]
            for own in select(rows, source=source)
        ],
    )


def _lists(results: Results, name: str) -> Iterator[str]:
    rows, source = select(results["lists"], list=name), results["source"]
    yield f"## Passes that get the list, beside the {name} list of {paper.LOCAL_ENTRIES[name]:,} entries"
    yield _table(
        ["mph", "list, kB", source, "ours, emulated", "paper, field"],
        [
            [
                own["mph"],
                f"{own['bytes'] / 1000:.1f}",
                *(_share(select(rows, mph=own["mph"], source=one)) for one in (source, EMULATED, FIELD)),
            ]
            for own in select(rows, source=source)
        ],
    )


def _share(rows: Sequence[Row]) -> str:
    if not rows:
        return "-"
    row = rows[0]
    if row["source"] == FIELD:
        return f"{row['value']:.0%}"
    time = "" if row["median_seconds"] is None else f", {row['median_seconds'] * 1000:.0f} ms"
    percent = 100 * row["got"] // row["passes"]  # rounded down, so that 100% means all of them
    return f"{percent}% of {row['passes']} ({100 * row['low']:.0f}-{100 * row['high']:.0f}){time}"


def _table(head: Sequence[str], body: Sequence[Sequence[object]]) -> str:
    rows = [[str(cell) for cell in row] for row in (head, *body)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
