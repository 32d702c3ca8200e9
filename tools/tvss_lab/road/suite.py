"""Every case that the report shows, and the targets that they are judged by."""

from __future__ import annotations

from collections.abc import Sequence

from tvss_lab.evaluate.figures import EMULATED, Row, at_least, at_most, figure, one, share
from tvss_lab.evaluate.paper import LOCAL_ENTRIES
from tvss_lab.evaluate.words import GROUP_SHARES
from tvss_lab.road.stations import Case

BOARD_MESSAGES_PER_SECOND = 1300  # that one core should verify, scaled from the paper's figure

EMPTY, BUSY, PACKED = Case(0), Case(150), Case(200)
LONG_LIST = Case(0, LOCAL_ENTRIES["mass_look_ahead"])
EU_EMPTY, EU_BUSY = (Case(neighbours, LOCAL_ENTRIES["regular"], "etsi") for neighbours in (0, 150))
EU_MASS = Case(0, congestion="etsi")
OVERLOAD = Case(3 * BOARD_MESSAGES_PER_SECOND // 10, overload=True)
GROUPS = tuple(BUSY._replace(together=size) for size in (1, 2, 4, 8, 16))
STREAM, DENSE_STREAM = (BUSY._replace(arrivals=rate) for rate in (0.5, 2.0))
CASES = (
    *(EMPTY, Case(50), Case(100), BUSY, PACKED),
    *(case._replace(kernel="stock") for case in (BUSY, PACKED)),
    *(LONG_LIST, EU_EMPTY, EU_BUSY, EU_MASS, OVERLOAD),
    *(*GROUPS[1:], STREAM, DENSE_STREAM),
)


def judge(rows: Sequence[Row]) -> list[Row]:
    def row(case: Case) -> Row:
        return one(list(rows), **case._replace(records=rows[0]["records"]).settings)

    def passes(name: str, case: Case, key: str, target: float) -> Row:
        found = row(case)
        return at_least(
            name, "share", target, share(EMULATED, round(found[key] * found["passes"]), found["passes"])
        )

    def loss(case: Case) -> Row:
        return figure(EMULATED, row(case)["message_delivery_without_rsu"] - row(case)["message_delivery"])

    def worst_group(name: str, target: float) -> Row:
        worst = figure(EMULATED, min(row(case)[f"{name}_share"] for case in GROUPS))
        return at_least(f"Groups among 150: get {GROUP_SHARES[name]}", "share", target, worst)

    idle, busy, overloaded = (row(case)["median_seconds_to_pc"] for case in (EMPTY, BUSY, OVERLOAD))
    return [
        passes("150 neighbours: passes that get a PC", BUSY, "pc_share", 0.99),
        at_most("150 neighbours: median time to a PC", "seconds", 0.1, figure(EMULATED, busy)),
        passes("150 neighbours: passes that get the mass list", BUSY, "list_share", 0.95),
        at_most("150 neighbours: fall in their delivery", "share", 0.05, loss(BUSY)),
        *map(worst_group, GROUP_SHARES, (0.99, 0.97, 0.95)),
        at_most("0.5 arrivals a second: fall in delivery", "share", 0.05, loss(STREAM)),
        passes("200 neighbours: passes that get a PC", PACKED, "pc_share", 0.97),
        passes("200 neighbours: passes that get the mass list", PACKED, "list_share", 0.9),
        at_most("200 neighbours: fall in their delivery", "share", 0.05, loss(PACKED)),
        passes("Empty road: passes that get the mass list", EMPTY, "list_share", 0.99),
        passes("Empty road: passes that get 12,288 entries", LONG_LIST, "list_share", 0.95),
        passes("EU, empty road: passes that get a PC", EU_EMPTY, "pc_share", 0.99),
        passes("EU, empty road: the nearest part", EU_EMPTY, "nearest_part_share", 0.9),
        passes("EU, 150 neighbours: passes that get a PC", EU_BUSY, "pc_share", 0.99),
        passes("EU, 150 neighbours: the nearest part", EU_BUSY, "nearest_part_share", 0.9),
        at_most(
            "EU: frames that break the limits",
            "count",
            0,
            figure(EMULATED, sum(row(case)["eu_breaches"] for case in (EU_EMPTY, EU_BUSY))),
        ),
        at_most(
            "Overload: time to a PC, against idle",
            "times",
            2,
            figure(EMULATED, idle and overloaded and overloaded / idle),
        ),
        passes("Overload: passes that hear from every sender", OVERLOAD, "every_sender_share", 1),
    ]
