"""The real state machines on their real stores, run by a world's clock and not by a daemon."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast
from unittest.mock import patch

from tvss import events
from tvss.config.settings import RsuSettings
from tvss.daemon import list_sync
from tvss.daemon.list_sync import ListSync
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes
from tvss.pki.region import Position
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.storage.identity import RsuIdentity, load_obu_identity, load_rsu_identity, save_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss.wire import backhaul, cbor
from tvss.wire.frames import Kind, open_frame
from tvss_ca import tokengen
from tvss_lab.harness.world import World
from tvss_server.client import Client

TOKEN_STOCK = 72
LONGEST_CONTACT = 2.0  # seconds
QUIET = 0.065  # longer than a vehicle waits between two of its questions

_RSU_OPTIONS = RsuOptions(beacon_interval=0.1, stale_after=RsuSettings().stale_after)
_AT_ONCE = cast(Loop, SimpleNamespace(post=lambda action: action()))


class Vehicle:
    def __init__(self, folder: Path, random_bytes: RandomBytes) -> None:
        self.folder = folder
        self._random_bytes = random_bytes
        self.boot()

    def boot(self) -> None:
        """Whatever was not saved is lost."""
        wallet = Wallet(*load_obu_identity(str(self.folder)))
        self.obu = Obu(wallet, ObuOptions(token_stock=TOKEN_STOCK), self._random_bytes)
        self._store = ObuStore(str(self.folder), wallet, Log(self.folder.name).info)
        self._store.load_tokens()
        self._store.load_pseudonyms()
        self._store.load_revocations(self.obu.verifier.revocations)
        self.obu.reports.queue = self._store.load_reports()

    def save(self) -> int:
        """Stores what has changed. Returns how many tokens have come since the last time."""
        happened = self.obu.take_events()
        kinds = set(map(type, happened))
        windows = [window for e in happened if isinstance(e, events.TokensReceived) for window in e.windows]
        self._store.save_tokens(windows)
        if events.IdentityChanged in kinds:
            self._store.save_identity()
        elif events.PseudonymsIssued in kinds:
            self._store.save_pseudonyms()
        if events.ListMerged in kinds:
            self._store.save_revocations(self.obu.verifier.revocations)
        if events.ReportsChanged in kinds:
            self._store.save_reports(self.obu.reports.queue)
        return len(windows)


class Roadside:
    def __init__(self, world: World, folder: Path, random_bytes: RandomBytes) -> None:
        self.folder = folder
        self._world = world
        self._random_bytes = random_bytes
        self._client = Client(world.backend.url, world.backend.pin)
        self.boot()

    @property
    def position(self) -> Position:
        return self.rsu.certificate.position

    def boot(self) -> None:
        anchor, certificate, self.key = load_rsu_identity(str(self.folder))
        self.rsu = Rsu(anchor, certificate, self.key, _RSU_OPTIONS, self._random_bytes)
        log = Log(self.folder.name)
        self.spool = Spool(str(self.folder), RsuSettings().spool_limit << 20)
        self._store = RsuStore(str(self.folder), log.info)
        self._store.tbl.load(self.rsu.blacklist.add)
        self._lists = ListSync(self.rsu, self._store, _AT_ONCE, log, self.call)
        self.fetch_lists()

    def call(self, path: str, document: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        body = cbor.encode(document)
        proof = backhaul.authorization(self.key, self.rsu.certificate, path, body, self._world.now)
        return self._client.post(path, body, proof)

    def upload(self) -> None:
        self.spool.close_segment()
        while batch := self.spool.next_batch(backhaul.MAX_RECORDS):
            self.call(backhaul.RECORDS, {"records": batch.records})
            self.spool.acknowledge(batch)

    def fetch_lists(self) -> None:
        now = self._world.now
        clock = SimpleNamespace(time=lambda: now, monotonic=lambda: now, sleep=lambda _: None)
        with patch.object(list_sync, "time", clock):
            self._lists.step(hold=False)
        self.rsu.online = True
        for _ in self._store.tbl.roll_forward(self.rsu.anchor.window(self._world.now) - 1):
            pass

    def catch_up(self) -> None:
        """Does the work on the TBL that a daemon would have done while no vehicle was near."""
        self.rsu.blacklist.move_to(self.rsu.anchor.window(self._world.now))
        while self.rsu.blacklist.has_work:
            self.rsu.blacklist.work()

    def turn(self) -> list[bytes]:
        rsu = self.rsu
        frames = rsu.frames_to_send(self._world.now)
        for event in rsu.take_events():
            if isinstance(event, events.Recorded):
                self.spool.append([event.record])
            elif isinstance(event, events.TokensWanted):
                rsu.relay.deliver(event.request, tokengen.answer(self._world.ca.core, event.request).parts)
            elif isinstance(event, events.IdentityChanged):
                save_identity(str(self.folder), RsuIdentity(rsu.anchor, rsu.certificate, self.key))
        return frames


def meet(
    world: World,
    vehicle: Vehicle,
    roadside: Roadside,
    seconds: float = LONGEST_CONTACT,
    arrives: Callable[[bytes], bool] = lambda wsm: True,
) -> None:
    """One contact, until the time is up or only beacons are left. The vehicle's position is not touched."""
    obu, rsu = vehicle.obu, roadside.rsu
    roadside.catch_up()
    end, quiet_at = world.now + seconds, world.now + _RSU_OPTIONS.beacon_interval + QUIET
    while world.now < min(end, quiet_at):
        down = roadside.turn()
        for wsm in filter(arrives, down):
            obu.receive(wsm, world.now)
        up = obu.frames_to_send(world.now)
        for wsm in filter(arrives, up):
            rsu.receive(wsm, world.now)
        if up or any(open_frame(wsm)[0] != Kind.BEACON for wsm in down):
            quiet_at = world.now + QUIET
        due = world.now if up else min(rsu.next_timer(), obu.next_timer())
        world.now = max(world.now + 0.001, due)
