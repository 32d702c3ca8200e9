"""How the report names systems and writes figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from tvss_lab.evaluate.figures import Row
from tvss_lab.evaluate.paper import LOCAL_ENTRIES

SYSTEMS = {
    "ours": "This TVSS",
    "tvss_tls": "TVSS over TLS",
    "secmace": "SECMACE",
    "scms": "SCMS",
    "tcp": "TCP, 40-byte entries",
    "tcp_short_entries": "TCP, 10-byte entries",
}
LISTS = {
    "regular": "Regular list: 1,024 entries",
    "mass": "Mass list: 4,096 entries",
    "mass_look_ahead": "Mass list with look-ahead: 12,288 entries",
    "daily_regular": "Daily delta, regular: 0.49 MB",
    "daily_mass": "Daily delta, mass: 1.87 MB",
}
ADVERSARIES = {
    "listener": "listener everywhere",
    "listener_without_memory": "the same, with no memory",
    "backend": "backend with receivers",
    "backend_withholding": "backend whose RSUs withhold PCs",
    "ca_alone": "CA alone",
    "ca": "CA with receivers",
    "position_tracker": "tracker that reads positions",
}
GROUP_SHARES = {"pc": "a PC", "look_ahead": "the look-ahead", "list": "the mass list"}
CPUS = {"board": "CPU time scaled to the board", "host": "CPU time as measured here"}
ENOUGH_PASSES = 100  # with fewer, one lost pass fails a target of 99%


def number(value: float | None, unit: str) -> str:
    if value is None:
        return "\N{INFINITY}" if unit == "minutes" else "never"
    if unit == "share":
        return f"{100 * value:.1f}".removesuffix(".0") + "%"
    if unit == "seconds":
        return f"{_round(1e3 * value)} ms" if value < 1 else f"{_round(value)} s"
    if unit == "minutes":
        return f"{_round(value)} min" if value < 120 else f"{_round(value / 60)} h"
    if unit == "bytes":
        return f"{_round(value / 1e3)} kB" if value < 1e6 else f"{_round(value / 1e6)} MB"
    return _round(value) + ("\N{MULTIPLICATION SIGN}" if unit == "times" else "")


def interval(row: Row, unit: str) -> str:
    if row.get("low") is None:
        return ""
    if unit == "share":
        return f"{100 * row['low']:.0f} to {100 * row['high']:.0f}"
    low, high = number(row["low"], unit), number(row["high"], unit)
    return f"{low.removesuffix(' ' + high.split()[-1])} to {high}"


def verdicts(targets: Iterable[Row], passes: int) -> Iterator[str]:
    if passes < ENOUGH_PASSES:
        yield f"This run is too short to judge the targets, which takes {ENOUGH_PASSES} passes."
    for row in targets:
        verdict = "" if passes < ENOUGH_PASSES else "met    " if row["met"] else "MISSED "
        value, target = (number(row[key], row["unit"]) for key in ("value", "target"))
        yield f"  {verdict}{row['name']:48}{value:>8}   target {target}"


def road_case(row: Row) -> str:
    if row.get("overload"):
        return f"{row['neighbours']} senders, straight to the vehicle"
    unusual = (
        f"{row['entries']:,} entries" * (row["entries"] != LOCAL_ENTRIES["mass"]),
        f"{row.get('together')} together" * (row.get("together", 1) > 1),
        f"{row.get('arrivals', 0):g} arrivals a second" * (row.get("arrivals", 0) > 0),
        "EU limits" * (row["congestion"] == "etsi"),
        "stock kernel" * (row["kernel"] == "stock"),
    )
    return ", ".join(filter(None, (f"{row['neighbours']} neighbours", *unusual)))


def crowd_setup(row: Row) -> str:
    cores = "one RSU core" if row["rsu_cores"] == 1 else "two RSU cores"
    return f"{row['channel']} channel, {cores}"


def _round(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
