"""The targets that the emulated channel can judge. The CPU targets belong to `tvss-lab bench`."""

from __future__ import annotations

from typing import Any

from tvss_lab.evaluate.figures import CALCULATED, Row, at_least, at_most, figure, one
from tvss_lab.evaluate.measure import OURS
from tvss_lab.evaluate.paper import LOCAL_ENTRIES


def judge(results: dict[str, Any]) -> list[Row]:
    def faster(system: str) -> Row:
        return one(results["latency_ratio"], system=system, to=OURS, cpu="board")

    def listed(name: str) -> Row:
        return one(results["list_success"], system=OURS, list=name, mph=85)

    def crowd(wants: str) -> Row:
        return one(results["crowd"], system=OURS, rsu_cores=2, channel="city", wants=wants)

    vehicles, pcs = results["run"]["crowd"], one(results["pc_success"], system=OURS, mph=85)
    entry_bytes = one(results["list_bytes"], scope=OURS, list="mass")["value"] / LOCAL_ENTRIES["mass"]
    return [
        at_most("PC latency: times its cryptography and airtime", "times", 1.3, results["beacon_to_pc"]),
        at_least("PC latency: times faster than SECMACE", "times", 28.5, faster("secmace")),
        at_least("PC latency: times faster than SCMS", "times", 38.5, faster("scms")),
        at_least("85 mph: passes that get a PC", "share", 0.99, pcs),
        at_least("85 mph: passes that get the regular list", "share", 0.99, listed("regular")),
        at_least("85 mph: passes that get the mass list", "share", 0.99, listed("mass")),
        at_least("85 mph: passes that get 12,288 entries", "share", 0.95, listed("mass_look_ahead")),
        at_most("Mass list: bytes an entry", "count", 5.5, figure(CALCULATED, entry_bytes)),
        at_most(f"{vehicles} vehicles at once: all hold a PC", "seconds", 1.3, crowd("pc")),
        at_most(f"{vehicles} vehicles at once: all hold the mass list", "seconds", 3, crowd("list")),
    ]
