"""A run's outcomes as the figures that `tvss-lab road` prints."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from tvss import __version__
from tvss_lab.evaluate.figures import EMULATED
from tvss_lab.evaluate.words import number
from tvss_lab.road import model
from tvss_lab.road.air import Deliveries
from tvss_lab.road.outcome import Outcome, Passage
from tvss_lab.road.stations import Case


def summarise(case: Case, seed: int, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    def share(times: Iterable[float | None]) -> float:
        return sum(time is not None for time in times) / len(passages)

    passages = [passage for outcome in outcomes for passage in outcome.passages]
    listener = _total(outcome.listener for outcome in outcomes)
    return {
        "tvss": __version__,
        "source": EMULATED,
        "mph": model.MPH,
        **case.settings,
        "passes": len(passages) // case.together,
        "seed": seed,
        "pc_share": share(passage.pc for passage in passages),
        "look_ahead_share": share(passage.look_ahead for passage in passages),
        "list_share": share(passage.whole_list for passage in passages) if case.has_list else 1.0,
        "nearest_part_share": share(passage.parts.get(0) for passage in passages) if case.has_list else 1.0,
        "median_seconds_to_beacon": _median(passage.first_beacon for passage in passages),
        "median_seconds_to_pc": _median(passage.pc for passage in passages),
        "median_seconds_to_look_ahead": _median(passage.look_ahead for passage in passages),
        "median_seconds_to_list": _median(passage.whole_list for passage in passages),
        "message_delivery": _delivery(outcome.in_contact for outcome in outcomes),
        "message_delivery_without_rsu": _delivery(outcome.without_rsu for outcome in outcomes),
        "message_delivery_in_transfer": _delivery(outcome.in_transfer for outcome in outcomes),
        "listener_share": listener["verified"] / listener["heard"] if listener["heard"] else 1.0,
        "every_sender_share": share(outcome.every_sender for outcome in outcomes) if case.overload else None,
        "median_seconds_to_every_sender": _median(outcome.every_sender for outcome in outcomes),
        "channel_load": statistics.fmean(outcome.channel_load for outcome in outcomes),
        "eu_breaches": sum(sum(outcome.eu_breaches.values()) for outcome in outcomes),
        "frames_sent": _total(outcome.sent for outcome in outcomes),
        "frames_arrived": _total(passage.arrived for passage in passages),
        "frames_lost_in_box": _total(outcome.lost_in_box for outcome in outcomes),
        "each_pass": [_describe(passage) for passage in passages],
    }


def text(figures: dict[str, Any]) -> str:
    def share(key: str) -> str:
        return number(figures[key], "share")

    def got(what: str) -> str:
        median = figures[f"median_seconds_to_{what}"]
        return share(f"{what}_share") + (f", in a median of {median * 1000:.0f} ms" if median else "")

    rows = {
        "passes that get a PC": got("pc"),
        "passes that get their look-ahead": got("look_ahead"),
        "passes that get the whole list": got("list"),
        "passes that get its nearest part": share("nearest_part_share"),
    }
    if figures["overload"]:
        rows["messages that reach the listener"] = share("listener_share")
        rows["passes that hear from every sender"] = got("every_sender")
    elif figures["neighbours"]:
        rows["channel busy without the RSU"] = share("channel_load")
        when = "while vehicles keep coming" if figures["arrivals"] else "in a contact"
        rows["neighbours' messages delivered"] = (
            f"{share('message_delivery')} {when} ({share('message_delivery_in_transfer')} during a "
            f"transfer), {share('message_delivery_without_rsu')} without the RSU"
        )
        rows["messages that reach the listener"] = f"{share('listener_share')} of those heard"
    if figures["congestion"] == "etsi":
        rows["frames that break the EU's limits"] = str(figures["eu_breaches"])
    head = (
        "Emulated on ns-3: {passes} passes at {mph} mph, {neighbours} neighbours, {entries:,} entries, "
        "{kernel} kernel, congestion control {congestion}"
    )
    head += ", {together} vehicles together" * (figures["together"] > 1)
    head += ", {arrivals:g} arrivals a second" * (figures["arrivals"] > 0)
    head += ", under blanks" * (figures["records"] == "blanks")
    return "\n".join([head.format(**figures), *(f"  {name:35}{value}" for name, value in rows.items())])


def _describe(passage: Passage) -> dict[str, Any]:
    times = ("contact", "first_beacon", "pc", "look_ahead", "whole_list")
    return {
        **{name: getattr(passage, name) and round(getattr(passage, name), 4) for name in times},
        "parts": len(passage.parts),
        "sent": passage.sent,
        "arrived": passage.arrived,
    }


def _median(times: Iterable[float | None]) -> float | None:
    found = [time for time in times if time is not None]
    return statistics.median(found) if found else None


def _delivery(counts: Iterable[Deliveries]) -> float:
    """With no message due, none is lost."""
    due, delivered = map(sum, zip(*counts))
    return float(delivered / due) if due else 1.0


def _total(counters: Iterable[Counter[str]]) -> Counter[str]:
    return sum(counters, Counter())
