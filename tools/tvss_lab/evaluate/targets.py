"""The targets that the emulated channel can judge. The CPU targets belong to `tvss-lab bench`."""

from __future__ import annotations

from typing import Any

from tvss_lab.evaluate.figures import Row, one
from tvss_lab.evaluate.measure import OURS


def judge(results: dict[str, Any]) -> list[Row]:
    def faster(system: str) -> Row:
        return one(results["latency_ratio"], system=system, to=OURS, cpu="board")

    def listed(name: str) -> Row:
        return one(results["list_success"], system=OURS, list=name, mph=85)

    def crowd(wants: str) -> Row:
        return one(results["crowd"], system=OURS, rsu_cores=2, channel="city", wants=wants)

    vehicles = results["run"]["crowd"]
    return [
        _target("PC latency: times faster than TVSS over TLS", "times", 3, faster("tvss_tls")),
        _target("PC latency: times faster than SECMACE", "times", 28.5, faster("secmace")),
        _target("PC latency: times faster than SCMS", "times", 38.5, faster("scms")),
        _target(
            "85 mph: passes that get a PC", "share", 0.99, one(results["pc_success"], system=OURS, mph=85)
        ),
        _target("85 mph: passes that get the regular list", "share", 0.98, listed("regular")),
        _target("85 mph: passes that get the mass list", "share", 0.95, listed("mass")),
        _target(f"{vehicles} vehicles at once: all hold a PC", "seconds", 1.5, crowd("pc")),
        _target(f"{vehicles} vehicles at once: all hold the mass list", "seconds", 3, crowd("list")),
    ]


def _target(name: str, unit: str, target: float, found: Row) -> Row:
    value = found["value"]
    met = value is not None and (value <= target if unit == "seconds" else value >= target)
    measured = {key: found[key] for key in ("source", "value", "low", "high")}
    return {"name": name, "unit": unit, "target": target, **measured, "met": met}
