"""What a record costs: by the size of its upload, on shards, and among more records."""

from __future__ import annotations

import asyncio
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from tvss.errors import TvssError
from tvss.pki.authority import Authority
from tvss.pki.chain import PAIR_SIZE
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.ratchet import NONCE_SIZE
from tvss.pki.redemption import Claim, Redemption
from tvss.wire import backhaul
from tvss_backend.service import redemptions, sealed
from tvss_lab.scale.crowd import Caller, crowd, sealed_record
from tvss_lab.scale.rig import Rig, running
from tvss_server.database import count

LOOK_AHEAD = 3  # tokens that a vehicle spends at once
UPLOAD_EVERY = 6.2  # seconds; each of 300,000 RSUs has its share of 146,000 records a second
DRAINING = 4  # RSUs that send full uploads, one after another
SHARDS = 4
RSUS = 2000  # that call one copy

Maker = Callable[[Authority, Caller], list[bytes]]  # gives one vehicle's records
Figures = dict[str, Any]


def _sealed(authority: Authority, _caller: Caller) -> list[bytes]:
    window = authority.anchor.window(time.time())
    return [sealed_record(window + ahead) for ahead in range(LOOK_AHEAD)]


def _clear(authority: Authority, caller: Caller) -> list[bytes]:
    now, rsu, records = int(time.time()), caller.certificate, []
    for held in authority.tokens(0, os.urandom(PAIR_SIZE), authority.anchor.window(now), LOOK_AHEAD):
        claim = Claim.make(*held.unfold(), os.urandom(KEY_SIZE), os.urandom(NONCE_SIZE), rsu, now)
        records.append(backhaul.REDEMPTION_RECORD + Redemption(now, LOOK_AHEAD, rsu, claim).raw)
    return records


def _stored(rig: Rig) -> int:
    with rig.database.read() as connection:
        return count(connection, redemptions) + count(connection, sealed)


async def _cost(
    rig: Rig, callers: Sequence[Caller], make: Maker, size: int, calls: int, every: float
) -> Figures:
    """Each process's CPU time for a record, in microseconds. The calls spread over `every` seconds."""
    authority, before = rig.ca.reload_keys(), _stored(rig)

    def request(caller: Caller) -> bytes:
        records = [record for _ in range(0, size, LOOK_AHEAD) for record in make(authority, caller)]
        return caller.request(backhaul.SEALED, {"records": records[:size]})

    async def upload(caller: Caller, requests: list[bytes], first: float) -> None:
        for number, prepared in enumerate(requests):
            await asyncio.sleep(first + number * every - time.monotonic())
            await caller.send(prepared)

    work = [(caller, [request(caller) for _ in range(calls)]) for caller in callers]
    cpu, began, sent = rig.cpu(), time.monotonic(), len(callers) * calls * size
    await asyncio.gather(*(upload(*own, began + every * n / len(work)) for n, own in enumerate(work)))
    seconds, used = time.monotonic() - began, rig.cpu_since(cpu)
    if _stored(rig) != before + sent:
        raise TvssError("the backend acknowledged records that it has not stored")
    costs = {f"{name}_us": round(cpu / sent * 1e6, 1) for name, cpu in used.items()}
    reconnections = sum(caller.reconnections for caller in callers)
    return {"records": sent, "seconds": round(seconds, 1), "reconnections": reconnections, **costs}


async def _small(rig: Rig, callers: Sequence[Caller], make: Maker, quick: bool) -> Figures:
    return await _cost(rig, callers, make, LOOK_AHEAD, 1 if quick else 2, 0 if quick else UPLOAD_EVERY)


async def _full(rig: Rig, callers: Sequence[Caller], make: Maker, quick: bool) -> Figures:
    return await _cost(rig, callers[:DRAINING], make, backhaul.MAX_RECORDS, 1 if quick else 20, 0)


def _total(cost: Figures) -> float:
    return float(sum(value for name, value in cost.items() if name.endswith("_us")))


async def uploads(quick: bool) -> Figures:
    """Uploads of 3 from a copy's share of a nation's RSUs, over uploads of 256."""
    figures: Figures = {"rsus": (size := 8 if quick else RSUS)}
    with running() as rig:
        async with crowd(rig.ca.reload_keys(), rig.servers.backend, rig.database, size) as callers:
            for kind, make in (("sealed", _sealed), ("clear", _clear)):
                empty = rig.database.size()
                small, full = await _small(rig, callers, make, quick), await _full(rig, callers, make, quick)
                figures[kind] = {
                    "of_3": small,
                    "of_256": full,
                    "ratio": round(_total(small) / _total(full), 2),
                    "bytes": round((rig.database.size() - empty) / (small["records"] + full["records"])),
                }
    return figures


async def shards(quick: bool) -> Figures:
    """The same uploads of 3, sealed, on one database and then on four shards."""
    costs, size = [], 8 if quick else RSUS
    for number in (0, SHARDS):
        with running(number) as rig:
            async with crowd(rig.ca.reload_keys(), rig.servers.backend, rig.database, size) as callers:
                costs.append(await _small(rig, callers, _sealed, quick))
    one, several = costs
    busiest = max(several[f"shard_{number}_us"] for number in range(SHARDS))
    return {
        "rsus": size,
        "one_database": one,
        "sharded": several,
        "ratio": round(busiest / one["database_us"], 2),
        "main_database_ratio": round(several["database_us"] / one["database_us"], 2),
    }


def _fill(rig: Rig, total: int) -> None:
    """All in the windows that are being written, which is the hardest case for the indexes."""
    window, missing = rig.ca.reload_keys().anchor.window(time.time()), total - _stored(rig)
    with rig.database.read() as connection:
        connection.exec_driver_sql(
            f"""WITH made AS (SELECT {window} + mod(n, {LOOK_AHEAD}) AS at,
                uuid_send(gen_random_uuid()) AS tag, uuid_send(gen_random_uuid()) AS look
                FROM generate_series(1, {missing}) n),
            pointed AS (INSERT INTO pointers SELECT at, look, int4send(at) || tag FROM made)
            INSERT INTO sealed SELECT int4send(at) || tag, look, look, 1, %s FROM made""",
            (sealed_record(window)[1:],),
        )
        for statement in (
            "VACUUM ANALYZE",
            "CHECKPOINT",
        ):  # so that we do not count the filling's debts
            connection.exec_driver_sql(statement)


async def growth(quick: bool) -> Figures:
    """Full uploads, into a database that holds some records and then ten times as many."""
    costs, few = [], 1100 if quick else 100_000
    with running() as rig:
        for total in (few, 10 * few):
            _fill(rig, total)
            async with crowd(rig.ca.reload_keys(), rig.servers.backend, rig.database, DRAINING) as callers:
                costs.append({"stored": total, **await _full(rig, callers, _sealed, quick)})
    return {
        "few": costs[0],
        "many": costs[1],
        "ratio": round(_total(costs[1]) / _total(costs[0]), 2),
        "database_ratio": round(costs[1]["database_us"] / costs[0]["database_us"], 2),
    }
