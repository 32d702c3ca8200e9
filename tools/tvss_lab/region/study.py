"""Trips through the region, with the real backend's lists in a real vehicle's table of revocations."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry

from tvss.errors import TvssError
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.region import LEAST_REACH
from tvss.pki.token import Token
from tvss.revocation.held import Revocations
from tvss.revocation.parts import ListPart
from tvss.testpki.pki import ThrowawayPki
from tvss_backend import listing, store
from tvss_backend.pcrl import Publisher
from tvss_lab.harness.world import World
from tvss_lab.region import traffic
from tvss_lab.region.traffic import SPACING, USUAL, WINDOW, Junction, Leg

ROUTE = [(-1, 0), (0, 0), (1, 0), (2, 0)]  # by its end every revoked PC has expired
VEHICLES_AT_ONCE = 2000

# Given the PCs in each part and a number of passes: the ranks of the parts that each pass brings.
Deliver = Callable[[tuple[int, ...], int], Sequence[Collection[int]]]


class Met(NamedTuple):
    """A revoked vehicle on one of the route's roads."""

    leg: Leg
    entries: dict[int, bytes]  # its PCs, by window


class Study:
    """One mass revocation, and trips whose first RSU comes at any time after it."""

    def __init__(self, folder: Path, roads: str, revoked: int, radius: int, trips: int, seed: int) -> None:
        self._rng = rng = random.Random(f"region {seed}")
        self._on_route: list[Met] = []
        self.revoked_vehicles = 0
        with World(folder).set_up() as world:
            world.now += traffic.HISTORY + WINDOW * (1 + rng.random())
            pki = ThrowawayPki(world.now, random_bytes=rng.randbytes)
            self._rsu_at = cache(lambda junction: pki.enrol_rsu(traffic.position(junction))[0])
            self._revoke(world, traffic.vehicles(roads, revoked, radius, world.now, rng))
            self._trips = [self._trip(world.now + (n + 0.5) / trips * SPACING / USUAL) for n in range(trips)]
            wanted = sorted({self._list_for(leg) for trip in self._trips for leg in trip})
            world.backend.core.registry = CollectorRegistry()  # the routes have a publisher of their own
            self._publisher = Publisher(world.backend.core)
            self.lists = {key: self._fetch(world, *key) for key in wanted}

    def refusals(self, deliver: Deliver) -> dict[str, Any]:
        """Only a revoked vehicle that still has a PC counts as met, since no other can be believed."""
        legs = [self._list_for(leg) for trip in self._trips for leg in trip]
        passes = {
            key: list(deliver(tuple(part.count for part in parts), legs.count(key)))
            for key, parts in self.lists.items()
            if parts
        }
        whole = [len(got) == len(self.lists[key]) for key in passes for got in passes[key]]
        met = refused = 0
        for trip in self._trips:
            held = Revocations()
            for leg in trip:
                key = self._list_for(leg)
                for rank in sorted(passes[key].pop()) if key in passes else ():
                    held.add(self.lists[key][rank], self._rsu_at(leg.start).number)
                verdicts = [held.lists_pc(*pc) for pc in self._pcs_met(leg)]
                met, refused = met + len(verdicts), refused + sum(verdicts)
        if not met:
            raise TvssError("no trip met a revoked vehicle; raise --revoked or --trips")
        return {"met": met, "refused_share": refused / met, "whole_list_share": sum(whole) / len(whole)}

    def _pcs_met(self, leg: Leg) -> Iterable[tuple[int, bytes]]:
        for other, entries in self._on_route:
            if (time := leg.meets(other)) and (window := int(time // WINDOW)) in entries:
                yield window, entries[window]

    def _revoke(self, world: World, vehicles: Iterable[traffic.Vehicle]) -> None:
        """Hands the backend's listing what its sweep would find. The signatures are left out, for speed."""
        backend, roads = world.backend.core, [{*road} for road in zip(ROUTE, ROUTE[1:])]
        backend.refresh()
        found: list[Redemption] = []
        owners: dict[bytes, int] = {}
        with backend.database.write() as connection:
            for self.revoked_vehicles, vehicle in enumerate(vehicles, 1):
                bought = [self._redemption(purchase) for purchase in vehicle.purchases]
                found += bought
                owners.update(dict.fromkeys(map(store.slot, bought), self.revoked_vehicles))
                if legs := [leg for leg in vehicle.legs if {leg.start, leg.end} in roads]:
                    entries = {r.claim.token.window: r.claim.list_entry for r in bought}
                    self._on_route += [Met(leg, entries) for leg in legs]
                if self.revoked_vehicles % VEHICLES_AT_ONCE == 0:
                    listing.list_redeemed(backend, connection, found, owners)
                    found, owners = [], {}
            listing.list_redeemed(backend, connection, found, owners)

    def _redemption(self, purchase: traffic.Purchase) -> Redemption:
        id, issuer = self._rng.randbytes(16), self._rsu_at(purchase.junction)
        claim = Claim(Token(0, purchase.window, id, b"", b"", b""), id, id, b"")
        reach = max(LEAST_REACH, purchase.window - int(purchase.time // WINDOW) + 1)
        return Redemption(int(purchase.time), reach, issuer, claim)

    def _fetch(self, world: World, window: int, junction: Junction) -> list[ListPart]:
        world.now = max(world.now, window * WINDOW + 10)
        answer = self._publisher.newer(world.backend.core.refresh(), self._rsu_at(junction), b"", [])
        return [ListPart(raw) for raw in answer.get("parts", ())]

    @staticmethod
    def _trip(begins: float) -> list[Leg]:
        roads = enumerate(zip(ROUTE, ROUTE[1:]))
        return [Leg(start, end, begins + n * SPACING / USUAL, USUAL) for n, (start, end) in roads]

    @staticmethod
    def _list_for(leg: Leg) -> tuple[int, Junction]:
        return int(leg.leaves // WINDOW), leg.start
