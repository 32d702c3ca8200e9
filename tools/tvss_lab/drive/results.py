"""A drive's passes as rows of figures by speed, beside the paper's and those of our emulation."""

from __future__ import annotations

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from tvss.obu.drive_test import Pass
from tvss_lab.evaluate import our_trials, paper
from tvss_lab.evaluate.channel.contacts import FIELD_CONTACTS, ContactTimes
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.figures import EMULATED, FIELD, Row, field_share, share
from tvss_lab.evaluate.trials import draw_passes

Results = dict[str, Any]

DRIVEN, SIMULATED = "your drive", "simulated drive"
LISTS = ("regular", "mass")
MASS_LIST_BYTES = 16_000  # between our regular and mass lists, in either of their encodings
METRES_PER_SECOND_PER_MPH = 0.44704
SEED = 1


def speed_class(speed: float) -> int:
    """The paper's speeds all end in 5, so 80 to 90 mph counts as 85."""
    return int(speed / METRES_PER_SECOND_PER_MPH // 10) * 10 + 5


def summarise(passes: Sequence[Pass], source: str, emulated_passes: int) -> Results:
    left_out = Counter[str]()
    by_speed: dict[int, list[Pass]] = defaultdict(list)
    for one in _with_list_sizes(passes):
        if not one.finished:
            left_out["cut short by a stop of the daemon"] += 1
        elif not one.had_token:
            left_out["with no token to spend"] += 1
        elif one.speed is None:
            left_out["with no speed from the receiver"] += 1
        else:
            by_speed[speed_class(one.speed)].append(one)
    results: Results = {"source": source, "left_out": dict(left_out), "contacts": [], "pcs": [], "lists": []}
    for mph, group in sorted(by_speed.items(), reverse=True):
        for table, row in (*_driven(group, source), *_field(mph), *_emulated(mph, group, emulated_passes)):
            results[table].append({"mph": mph, **row})
    return results


def _with_list_sizes(passes: Sequence[Pass]) -> Iterator[Pass]:
    """A pass that heard nothing missed the list which that RSU, or else any, had nearest in time."""
    informed = [one for one in passes if one.list_bytes is not None]
    for one in passes:
        if one.list_bytes is None and informed:
            gaps = [(other.rsu != one.rsu, abs(other.began - one.began)) for other in informed]
            yield one._replace(list_bytes=informed[gaps.index(min(gaps))].list_bytes)
        else:
            yield one


def _list_name(one: Pass) -> str | None:
    return LISTS[one.list_bytes >= MASS_LIST_BYTES] if one.list_bytes else None


def _outcome(source: str, seconds: Sequence[float | None]) -> Row:
    got = [time for time in seconds if time is not None]
    counts = {
        "passes": len(seconds),
        "got": len(got),
        "median_seconds": statistics.median(got) if got else None,
    }
    return {**share(source, len(got), len(seconds)), **counts}


def _driven(group: list[Pass], source: str) -> Iterator[tuple[str, Row]]:
    heard = [one.contact_seconds for one in group if one.contact_seconds is not None]
    row: Row = {"source": source, "passes": len(group), "unheard": len(group) - len(heard)}
    if heard:
        row |= ContactTimes(
            min(heard), statistics.median(heard), statistics.fmean(heard), max(heard)
        )._asdict()
    yield "contacts", row
    yield "pcs", {"system": "ours", **_outcome(source, [one.seconds_to_pc for one in group])}
    for name in LISTS:
        if listed := [one for one in group if _list_name(one) == name]:
            size = statistics.median(one.list_bytes or 0 for one in listed)
            yield (
                "lists",
                {"list": name, "bytes": size, **_outcome(source, [one.seconds_to_list for one in listed])},
            )


def _field(mph: int) -> Iterator[tuple[str, Row]]:
    if mph in FIELD_CONTACTS:
        yield "contacts", {"source": FIELD, **FIELD_CONTACTS[mph]._asdict()}
    for system, shares in paper.PC_SUCCESS.items():
        if mph in shares:
            yield "pcs", {"system": system, **field_share(shares[mph])}
    for name in LISTS:
        if mph in paper.LIST_SUCCESS[name]:
            yield "lists", {"list": name, **field_share(paper.LIST_SUCCESS[name][mph])}


def _emulated(mph: int, group: list[Pass], count: int) -> Iterator[tuple[str, Row]]:
    """Over the paper's contact times, as `tvss-lab evaluate` does it, and so only at the paper's speeds."""
    if mph not in paper.SPEEDS or not count:
        return
    names = [name for name in LISTS if name in map(_list_name, group)] or LISTS[:1]
    for name in names:
        hauls = list(
            our_trials.Lab(SEED).drive(draw_passes(FROZEN, mph, count, SEED), paper.LOCAL_ENTRIES[name])
        )
        if name == names[0]:
            yield "pcs", {"system": "ours", **_outcome(EMULATED, [haul.pc for haul in hauls])}
        yield "lists", {"list": name, **_outcome(EMULATED, [haul.list for haul in hauls])}
