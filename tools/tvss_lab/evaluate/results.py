"""Turns raw outcomes into the results file: flat rows of figures, one list for each evaluation."""

from __future__ import annotations

import random
import statistics
from collections.abc import Iterator
from typing import Any

from tvss_lab.evaluate import paper, trips
from tvss_lab.evaluate.baseline_trials import LIST
from tvss_lab.evaluate.baselines.drivers import POLICIES
from tvss_lab.evaluate.channel.contacts import FIELD_CONTACTS, ContactTimes, draw_contacts
from tvss_lab.evaluate.channel.realtime import LAG_LIMIT
from tvss_lab.evaluate.figures import (
    CALCULATED,
    CALCULATED_IN_PAPER,
    EMULATED,
    FIELD,
    Row,
    emulated_share,
    field_share,
    figure,
    median,
    one,
    ratio,
    select,
)
from tvss_lab.evaluate.fit import field_shares, rms
from tvss_lab.evaluate.measure import CPUS, OURS, Measurements
from tvss_lab.evaluate.our_trials import Path
from tvss_lab.evaluate.trials import SHORT_LIST_BYTES

LOOK_AHEADS = (0, 1, 2, 3, 4, 8)
PC_PASSES = "regular"  # our passes fetch a PC and a list at once; PC figures come from these


def summarise(found: Measurements) -> dict[str, Any]:
    outcomes = [outcome for group in found.baseline_passes.values() for outcome in group]
    latency, pc_success, fit = list(_latency(found)), list(_pc_success(found)), list(_fit(found))
    rsu_time = list(_rsu_time(found))
    return {
        "emulator": {
            "real_time_passes": len(outcomes),
            "redone": sum(outcome.runs > 1 for outcome in outcomes),
            "kept_with_lag": sum(outcome.lag > LAG_LIMIT for outcome in outcomes),
            "lag_limit": LAG_LIMIT,
        },
        "fit": fit,
        "fit_rms": rms([row["emulated"] - row["field"] for row in fit]),
        "contact_seconds": list(_contacts(found)),
        "latency_seconds": latency,
        "latency_ratio": list(_latency_ratio(latency)),
        "beacon_to_pc": beacon_to_pc(found.paths),
        "pc_success": pc_success,
        "seconds_to_pc": list(_seconds_to_pc(found)),
        "list_bytes": list(_list_bytes(found)),
        "list_success": list(_list_success(found)),
        "rsu_seconds_per_pc": rsu_time,
        "crowd": list(_crowd(found, rsu_time)),
        "minutes_under_one_pseudonym": list(_pseudonym_minutes(pc_success)),
        "trips": list(_trips(found)),
    }


def beacon_to_pc(paths: list[Path]) -> Row:
    """As a multiple of what the exchange cannot do without."""
    seconds = {name: statistics.median(times) for name, times in zip(Path._fields, zip(*paths))}
    return {**median(path.total / (path.cryptography + path.airtime) for path in paths), "seconds": seconds}


def _fit(found: Measurements) -> Iterator[Row]:
    for (system, policy, mph), outcomes in found.baseline_passes.items():
        if policy == "paper":
            for name, field, emulated in field_shares(system, mph, [outcome.value for outcome in outcomes]):
                yield {"name": name, "mph": mph, "field": field, "emulated": emulated}


def _contacts(found: Measurements) -> Iterator[Row]:
    for mph in found.plan.speeds:
        drawn = draw_contacts(mph, found.plan.passes, found.plan.seed)
        summary = ContactTimes(min(drawn), statistics.median(drawn), statistics.fmean(drawn), max(drawn))
        yield {"mph": mph, "source": FIELD, **FIELD_CONTACTS[mph]._asdict()}
        yield {"mph": mph, "source": EMULATED, **summary._asdict()}


def _latency(found: Measurements) -> Iterator[Row]:
    for (system, cpu), timings in found.timings.items():
        yield {
            "system": system,
            "cpu": cpu,
            **median(timing.total for timing in timings),
            "obu_cpu": statistics.median(timing.obu for timing in timings),
            "rsu_cpu": statistics.median(timing.rsu for timing in timings),
        }


def _latency_ratio(latency: list[Row]) -> Iterator[Row]:
    for system, value in paper.LATENCY_RATIO.items():
        yield {"system": system, "to": "tvss_tls", "cpu": "board", **figure(FIELD, value)}
    pairs = [(system, "tvss_tls") for system in paper.LATENCY_RATIO] + [(s, OURS) for s in paper.BASELINES]
    for cpu in CPUS:
        for system, to in pairs:
            times = ratio(one(latency, system=system, cpu=cpu), one(latency, system=to, cpu=cpu))
            yield {"system": system, "to": to, "cpu": cpu, **times}


def _times_to_pc(found: Measurements) -> Iterator[tuple[Row, list[float | None]]]:
    for (system, policy, mph), outcomes in found.baseline_passes.items():
        if system != LIST:
            yield {"system": system, "retry": policy, "mph": mph}, [outcome.value for outcome in outcomes]
    for mph in found.plan.speeds:
        yield {"system": OURS, "mph": mph}, [haul.pc for haul in found.our_passes[PC_PASSES, mph]]


def _pc_success(found: Measurements) -> Iterator[Row]:
    for system, shares in paper.PC_SUCCESS.items():
        for mph, value in shares.items():
            yield {"system": system, "retry": "paper", "mph": mph, **field_share(value)}
    for keys, times in _times_to_pc(found):
        yield {**keys, **emulated_share([time is not None for time in times])}


def _seconds_to_pc(found: Measurements) -> Iterator[Row]:
    for keys, times in _times_to_pc(found):
        yield {**keys, **median(time for time in times if time is not None)}


def _list_bytes(found: Measurements) -> Iterator[Row]:
    for scope, sizes in paper.LIST_MEGABYTES.items():
        for name, megabytes in zip(("regular", "mass"), sizes):
            yield {"scope": scope, "list": name, **figure(CALCULATED_IN_PAPER, round(megabytes * 1e6))}
    name = "mass_look_ahead"
    yield {"scope": "local", "list": name, **figure(CALCULATED, paper.LIST_BYTES[name])}
    for name, size in found.list_bytes.items():
        yield {"scope": OURS, "list": name, **figure(CALCULATED, size)}


def _list_success(found: Measurements) -> Iterator[Row]:
    for name, shares in paper.LIST_SUCCESS.items():
        for mph, value in shares.items():
            yield {"system": "tcp", "retry": "paper", "list": name, "mph": mph, **field_share(value)}
    for mph in found.plan.speeds:
        for policy in POLICIES:
            held = [outcome.value or 0 for outcome in found.baseline_passes[LIST, policy, mph]]
            for system, sizes in (("tcp", paper.LIST_BYTES), ("tcp_short_entries", SHORT_LIST_BYTES)):
                for name, size in sizes.items():
                    success = emulated_share([got >= size for got in held])
                    yield {"system": system, "retry": policy, "list": name, "mph": mph, **success}
        for name in paper.LOCAL_ENTRIES:
            success = emulated_share([haul.list is not None for haul in found.our_passes[name, mph]])
            yield {"system": OURS, "list": name, "mph": mph, **success}


def _rsu_time(found: Measurements) -> Iterator[Row]:
    for system, seconds in paper.RSU_SECONDS_PER_PC.items():
        yield {"system": system, "counts": "issuing", **figure(FIELD, seconds)}
        timings = found.timings[system, "board"]
        yield {"system": system, "counts": "issuing", **median(timing.rsu_issuing for timing in timings)}
    for system in (*paper.RSU_SECONDS_PER_PC, OURS):
        yield {"system": system, "counts": "all", **median(t.rsu for t in found.timings[system, "board"])}


def _crowd(found: Measurements, rsu_time: list[Row]) -> Iterator[Row]:
    vehicles = found.plan.crowd
    for system in paper.RSU_SECONDS_PER_PC:  # the least it could take: two cores, and nothing lost
        seconds = vehicles * one(rsu_time, system=system, counts="all")["value"] / 2
        keys = {"system": system, "rsu_cores": 2, "channel": "clear", "wants": "pc", "vehicles": vehicles}
        yield {**keys, **figure(CALCULATED, seconds)}
    for (cores, channel), hauls in found.crowds.items():
        for wants, times in (("pc", [haul.pc for haul in hauls]), ("list", [haul.list for haul in hauls])):
            served = sorted(round(time, 4) for time in times if time is not None)
            keys = {
                "system": OURS,
                "rsu_cores": cores,
                "channel": channel,
                "wants": wants,
                "vehicles": vehicles,
            }
            last = served[-1] if len(served) == vehicles else None
            yield {**keys, **figure(EMULATED, last), "served_at": served}


def _pseudonym_minutes(pc_success: list[Row]) -> Iterator[Row]:
    for system, minutes in paper.MINUTES_UNDER_ONE_PSEUDONYM.items():
        yield {"system": system, "retry": "paper", "mph": 65, **figure(CALCULATED_IN_PAPER, minutes)}
    for row in select(pc_success, source=EMULATED):
        if row["system"] == OURS:
            yield {**row, **figure(CALCULATED, trips.WINDOW_MINUTES)}
        else:
            bounds = (trips.minutes_under_one_pseudonym(row["mph"], row[k]) for k in ("value", "high", "low"))
            yield {**row, **figure(CALCULATED, *bounds)}


def _trips(found: Measurements) -> Iterator[Row]:
    for mph in found.plan.speeds:
        hauls = found.our_passes[PC_PASSES, mph]
        for look_ahead in LOOK_AHEADS:
            success = emulated_share([(haul.batch if look_ahead else haul.pc) is not None for haul in hauls])
            trip, low, high = (
                trips.drive(mph, success[key], look_ahead, random.Random(found.plan.seed))
                for key in ("value", "low", "high")
            )
            yield {
                "mph": mph,
                "look_ahead": look_ahead,
                **figure(CALCULATED, trip.covered, low.covered, high.covered),
                "mean_linked_minutes": trip.mean_linked_minutes,
                "most_linked_minutes": trip.most_linked_minutes,
            }
