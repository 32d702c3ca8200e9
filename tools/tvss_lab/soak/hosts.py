"""The daemons' own state machines, loading and saving, run by a world's clock and with no sockets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tvss import events
from tvss.backhaul.caller import Call
from tvss.backhaul.lists import ListSync
from tvss.backhaul.records import as_online_rsu
from tvss.backhaul.sealer import Sealer
from tvss.backhaul.stock import Restock
from tvss.component import Moment
from tvss.config.settings import MainSettings, ObuSettings, RsuSettings, Settings
from tvss.daemon.obu import obu_options
from tvss.daemon.obu_storage import ObuStorage, StoredRevocations
from tvss.daemon.recorder import Recorder
from tvss.daemon.rsu import rsu_options
from tvss.daemon.rsu_lists import StoredLists
from tvss.errors import TvssError
from tvss.host.log import Log
from tvss.obu.machine import Obu
from tvss.obu.online import OnlineObu
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes
from tvss.pki.region import Position
from tvss.rsu.machine import Rsu
from tvss.rsu.online import OnlineRsu
from tvss.storage.identity import load_obu_identity, load_rsu_identity
from tvss.storage.rsu_store import RsuStore
from tvss.wire import backhaul, cbor
from tvss.wire.frames import Kind, open_frame
from tvss_ca import tokengen
from tvss_lab.harness.world import World
from tvss_server.client import Client

TOKEN_STOCK = 72
LONGEST_CONTACT = 2.0  # seconds
QUIET = 0.065  # longer than a vehicle waits between two of its questions

_RSU = RsuSettings(backend_url="the world's", beacon_interval=100)


def _at_once(action: Callable[[], object]) -> None:
    action()


def _settings(folder: Path) -> Settings:
    return Settings(
        "", MainSettings(state_dir=str(folder)), rsu=_RSU, obu=ObuSettings(token_stock=TOKEN_STOCK)
    )


def _check(log: Log, folder: Path) -> None:
    """A daemon logs a write that fails, and carries on. A soak must not."""
    if log.problems:
        raise TvssError(f"{folder.name}: {log.problems}")


class Vehicle:
    """An OBU that has been enrolled in `folder`, and whose config names so many online RSUs."""

    def __init__(self, folder: Path, random_bytes: RandomBytes, online_rsus: int = 0) -> None:
        self._online_rsus = online_rsus
        self.folder = folder
        self._random_bytes = random_bytes
        self.boot()

    def boot(self) -> None:
        """Whatever was not saved is lost."""
        wallet, self._log = Wallet(*load_obu_identity(str(self.folder))), Log(self.folder.name)
        options, draw = obu_options(_settings(self.folder)), self._random_bytes
        rsus = self._online_rsus
        self.obu = OnlineObu(wallet, rsus, options, draw) if rsus else Obu(wallet, options, draw)
        self._storage = ObuStorage(wallet, self.obu.reports, str(self.folder), self._log)
        self._revocations = StoredRevocations(self.obu.revocations, str(self.folder), self._log)

    def turn(self, now: float) -> list[bytes]:
        frames = self.obu.frames_to_send(now)
        self._storage.before_sending()
        return frames

    def save(self) -> int:
        """Stores what has changed. Returns how many tokens have come since the last time."""
        happened = self.obu.take_events()
        for component in (self._storage, self._revocations):
            for event in happened:
                component.handle(event)
            component.finish()
        _check(self._log, self.folder)
        return sum(len(event.windows) for event in happened if isinstance(event, events.TokensReceived))


class Roadside:
    """An RSU that has been enrolled in `folder`. The caller takes the place of its backhaul's threads."""

    def __init__(
        self,
        world: World,
        folder: Path,
        random_bytes: RandomBytes,
        records: str = "clear",
        serves: bool = False,
    ) -> None:
        self.folder = folder
        self._machine = OnlineRsu if serves else Rsu
        self._upload: Call = as_online_rsu(self.call) if serves else lambda *call: self.call(*call)
        self._records = records
        self._world = world
        self._random_bytes = random_bytes
        self._client = Client(world.backend.url, world.backend.pin)
        self.boot()

    @property
    def position(self) -> Position:
        return self.rsu.certificate.position

    def boot(self) -> None:
        anchor, certificate, self.key = load_rsu_identity(str(self.folder))
        settings = _settings(self.folder)
        self.rsu = self._machine(anchor, certificate, self.key, rsu_options(settings), self._random_bytes)
        log = self._log = Log(self.folder.name)
        self._recorder = Recorder(self.rsu.standing, self.rsu.issuer, settings, log)
        self.spool, store = self._recorder.spool, RsuStore(str(self.folder), log.warning)
        self._lists = StoredLists(
            self.rsu.standing, self.rsu.lists, store, log, self._recorder.recall, self._now
        )
        self._recorder.recall()
        self._sync = ListSync(
            self.rsu.standing, self.rsu.lists, store, _at_once, log, self.call, self._moment
        )
        self._lists.load_tbl = self._sync.tbl.reload
        self._sealer = Sealer(self.rsu.standing, self._upload, self._now)
        self._restock = Restock(self.rsu.standing, self.rsu.issuer.stock, self.call, _at_once, self._now)
        self.fetch_lists()

    def call(self, path: str, document: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        body = cbor.encode(document)
        proof = backhaul.authorization(self.key, self.rsu.certificate, path, body, self._world.now)
        return self._client.post(path, body, proof)

    def upload(self) -> None:
        self._recorder.tend()
        self._recorder.sync()
        _check(self._log, self.folder)
        self.spool.close_segment()
        while batch := self.spool.next_upload(backhaul.MAX_RECORDS):
            self.send(batch.records)
            self.spool.acknowledge(batch)
        if self._records != "clear":
            self._sealer.on_all_uploaded()

    def send(self, records: list[bytes]) -> None:
        if self._records == "clear":
            self._upload(backhaul.RECORDS, {"records": records})
        else:
            self._sealer.upload(records)

    def restock(self) -> None:
        if self._records == "blanks":
            self._restock.fill()

    def fetch_lists(self) -> None:
        self._sync.step(hold=False)
        self.rsu.online = True
        self.catch_up()
        self._lists.tend()
        for _ in self._lists.roll():
            pass

    def catch_up(self) -> None:
        """Does the work on the TBL that a daemon would have done while no vehicle was near."""
        self._lists.before_turn(self._world.now)
        while self.rsu.blacklist.has_work:
            self.rsu.blacklist.work()

    def turn(self) -> list[bytes]:
        rsu = self.rsu
        frames = rsu.frames_to_send(self._world.now)
        for event in rsu.take_events():
            self._recorder.handle(event)
            if isinstance(event, events.TokensWanted):
                rsu.deliver_tokens(event.request, tokengen.answer(self._world.ca.core, event.request).parts)
        return frames if self._recorder.record_turn() else []

    def _now(self) -> float:
        return self._world.now

    def _moment(self) -> Moment:
        return Moment(self._world.now, self._world.now)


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
    end, quiet_at = world.now + seconds, world.now + rsu.options.beacon_interval + QUIET
    while world.now < min(end, quiet_at):
        down = roadside.turn()
        for wsm in filter(arrives, down):
            obu.receive(wsm, world.now)
        up = vehicle.turn(world.now)
        for wsm in filter(arrives, up):
            rsu.receive(wsm, world.now)
        if up or any(open_frame(wsm)[0] != Kind.BEACON for wsm in down):
            quiet_at = world.now + QUIET
        due = world.now if up else min(rsu.next_timer(), obu.next_timer())
        world.now = max(world.now + 0.001, due)
