"""Pools the changes of many trips into crowds, and lays zones over each."""

from __future__ import annotations

import random
from collections.abc import Sequence

import numpy as np

from tvss_lab.tracking.roads import Place, Road
from tvss_lab.tracking.sightings import Change, Sighting

Scene = Sequence[Change]  # vehicles in range of each other at a window's edge

ZONE_SIDE = 128_000


def gather(changes: Sequence[Change], road: Road, rng: random.Random) -> list[Scene]:
    """Groups the changes by place, into crowds as large as the road's traffic makes them."""
    block = road.spacing / road.blocks
    ordered = sorted(
        changes, key=lambda c: (c.place[0] // block, c.place[1] // block, c.place[0] - c.place[1])
    )
    sizes = np.random.default_rng(rng.getrandbits(32)).poisson(road.others_in_range, len(ordered)) + 1
    ends = [int(end) for end in np.cumsum(sizes)]
    crowds = (ordered[start:end] for start, end in zip([0, *ends], ends) if start < len(ordered))
    return [_with_zones(crowd, (rng.randrange(ZONE_SIDE), rng.randrange(ZONE_SIDE))) for crowd in crowds]


def _with_zones(crowd: Scene, offset: Place) -> Scene:
    """The road repeats at every RSU and zones do not, so each crowd is put at its own place in a zone."""

    def zone_of(place: Place) -> Place:
        return (place[0] + offset[0]) // ZONE_SIDE, (place[1] + offset[1]) // ZONE_SIDE

    def zoned(pc: Sighting) -> Sighting:
        sale = pc.next_sale and pc.next_sale._replace(zone=zone_of(pc.next_sale.rsu))
        return pc._replace(zone=zone_of(pc.seller), next_sale=sale)

    return [change._replace(old=zoned(change.old), new=zoned(change.new)) for change in crowd]
