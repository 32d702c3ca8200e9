"""What an RSU must write: its redemptions and reports, and its identity."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from tvss.component import Moment, Periodic
from tvss.config.settings import Settings
from tvss.errors import Refused, TvssError
from tvss.events import Event, IdentityChanged, Recorded
from tvss.host.log import Log
from tvss.pki.redemption import Redemption
from tvss.rsu.pseudogen import Issuer
from tvss.rsu.standing import Standing
from tvss.storage.identity import RsuIdentity, save_identity
from tvss.storage.spool import Spool
from tvss.wire.backhaul import REDEMPTION_RECORD

RECALLED_SEGMENTS = 16


class Recorder(Periodic):
    """Puts each record in the spool, and stops the RSU from issuing while it cannot."""

    def __init__(self, standing: Standing, issuer: Issuer, settings: Settings, log: Log) -> None:
        self.spool = Spool(settings.main.state_dir, settings.rsu.spool_limit << 20)
        self._standing = standing
        self._issuer = issuer
        self._settings = settings
        self._log = log
        self._unspooled: list[bytes] = []
        self._identity_unsaved = False

    def handle(self, event: Event) -> None:
        if isinstance(event, Recorded):
            self._unspooled += event.records
        elif isinstance(event, IdentityChanged):
            self._identity_unsaved = True

    def record_turn(self) -> bool:
        """Whether this turn's frames may go. An RSU that already cannot record has made no answers."""
        return not (self._unspooled and self._standing.can_record) or self.record()

    def record(self) -> bool:
        """Whether every record so far is safe. Those that are not are kept, and tried again."""
        try:
            if self._unspooled:
                self.spool.append(self._unspooled)
                self._unspooled = []
            if self._settings.rsu.sync_spool:
                self.spool.sync()
        except TvssError as error:
            self._log.problem("spool", f"{error}; not issuing until it can be written")
            self._standing.can_record = False
            return False
        full = self.spool.full
        cure = "not issuing until it is uploaded or spool_limit is raised"
        self._log.problem("spool", f"{self.spool.folder} is full; {cure}" if full else None)
        self._standing.can_record = not full
        return True

    def recall(self) -> None:
        """Tells the RSU which tokens it served before a restart."""
        for record in self.spool.recent(RECALLED_SEGMENTS):
            if record.startswith(REDEMPTION_RECORD):
                with suppress(Refused):
                    self._issuer.recall(Redemption.parse(record[1:]))

    def sync(self) -> None:
        self._log.attempt("spool sync", self.spool.sync)

    def tend(self) -> None:
        self.record()
        self._log.attempt("storage", self._save_identity)

    def status(self, now: Moment) -> dict[str, Any]:
        return {"spool": {"bytes": self.spool.waiting_bytes, "full": self.spool.full}}

    def finish(self) -> None:
        self.tend()
        self.sync()

    def _save_identity(self) -> None:
        if self._identity_unsaved:
            own = self._standing
            save_identity(self._settings.main.state_dir, RsuIdentity(own.anchor, own.certificate, own.key))
            self._identity_unsaved = False
