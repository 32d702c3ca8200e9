"""Puts a radio in OCB mode and finds what is wrong with it. This loads pyroute2: keep it out of daemons."""

from tvss.radio.control import (
    diagnose,
    diagnose_second,
    down,
    phy_of,
    require_apart,
    require_capable,
    require_sound,
    state,
    up,
)
from tvss.radio.model import Finding, RadioState

__all__ = [
    "Finding",
    "RadioState",
    "diagnose",
    "diagnose_second",
    "down",
    "phy_of",
    "require_apart",
    "require_capable",
    "require_sound",
    "state",
    "up",
]
