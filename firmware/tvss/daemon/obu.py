"""The OBU as a process. Frames go out before anything is written, and a write that fails is tried again."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from tvss.config.settings import RANGES, Settings
from tvss.daemon.base import Daemon
from tvss.daemon.messages import Messages
from tvss.daemon.navigation import Navigation
from tvss.errors import Reason, TvssError
from tvss.events import (
    Event,
    IdentityChanged,
    ListMerged,
    PseudonymsIssued,
    ReportsChanged,
    TokensReceived,
)
from tvss.host.control import Document
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.storage.identity import ObuIdentity
from tvss.storage.obu_store import ObuStore
from tvss.wire.cbor import field

LIST_SAVE_INTERVAL = 30.0  # seconds; a vehicle parked by an RSU may hear a new list every moment
STORE_TIMEOUT = 0.05  # seconds that `tvss tokens` can keep the radio waiting; then the write is put off


class ObuDaemon(Daemon):
    ROLE = "obu"

    def __init__(self, settings: Settings, interface: str, identity: ObuIdentity) -> None:
        own, loop, log = settings.obu, Loop(), Log("tvss obu")
        options = ObuOptions(
            own.look_ahead, own.token_stock, own.send_jitter / 1000, settings.main.max_message_age
        )
        obu = self._obu = Obu(Wallet(*identity), options)
        self._store = ObuStore(settings.main.state_dir, obu.wallet, log.info, STORE_TIMEOUT)
        self._store.load_tokens()
        self._store.load_pseudonyms()
        self._store.load_revocations(obu.verifier.revocations)
        obu.reports.queue = self._store.load_reports()
        self._unsaved: dict[str, Callable[[], None]] = {}
        self._unsaved_windows: set[int] = set()
        self._list_saved_at = -inf

        self._navigation = Navigation(settings, obu, loop, log)
        calls = {
            "report": self._report,
            "prefetch": self._prefetch,
            "reload_tokens": self._reload_tokens,
        }
        super().__init__(settings, interface, obu, loop, log, calls)
        self.add(self._navigation)
        self.add(Messages(self, obu))

    def now(self) -> float:
        return self._navigation.now()

    def _turn(self) -> None:
        self.transmit(self._obu.frames_to_send(self.now()))
        self._take_events()

    def _take_events(self) -> None:
        events = self.take_events()
        for event in events:
            self._handle(event)
        if events and self._unsaved and "storage" not in self.log.problems:
            self._save()

    def _handle(self, event: Event) -> None:
        store = self._store
        if isinstance(event, PseudonymsIssued):
            self._unsaved["pseudonyms"] = store.save_pseudonyms
        elif isinstance(event, TokensReceived):
            self._unsaved_windows.update(event.windows)
            self._unsaved["tokens"] = self._save_tokens
        elif isinstance(event, IdentityChanged):
            self._unsaved["identity"] = store.save_identity
        elif isinstance(event, ReportsChanged):
            self._unsaved["reports"] = partial(store.save_reports, self._obu.reports.queue)
        elif isinstance(event, ListMerged):
            self._unsaved["list"] = self._save_list

    def _save(self, everything: bool = False) -> None:
        """Each for itself, so that one file that cannot be written holds back no other."""
        faults = []
        list_is_due = everything or time.monotonic() - self._list_saved_at > LIST_SAVE_INTERVAL
        for name, save in list(self._unsaved.items()):
            if name != "list" or list_is_due:
                try:
                    save()
                    del self._unsaved[name]
                except TvssError as error:
                    faults.append(str(error))
        self.log.problem("storage", faults[0] if faults else None)

    def _save_tokens(self) -> None:
        self._store.save_tokens(self._unsaved_windows)
        self._unsaved_windows.clear()

    def _save_list(self) -> None:
        self._store.save_revocations(self._obu.verifier.revocations)
        self._list_saved_at = time.monotonic()

    def _tend(self) -> None:
        super()._tend()
        self._save()
        self.log.problem("tokens", None if "clock" in self.log.problems else self._token_fault())

    def _token_fault(self) -> str | None:
        obu, now = self._obu, self.now()
        if now >= obu.wallet.certificate.not_after:
            return "the EC has expired: check the clock, then run `tvss enrol` again"
        if obu.top_up.refusal in (Reason.EC_BLACKLISTED, Reason.EC_EXPIRED, Reason.EC_INVALID):
            return (
                f"the CA gives no more ({obu.top_up.refusal.value}): ask its operator to enrol this box again"
            )
        if obu.is_listed(now):
            return "this vehicle is revoked, and RSUs refuse them: ask the CA's operator to enrol it again"
        if not obu.wallet.has_token(obu.anchor.window(now)):
            return "none for now: check the clock, then pass an RSU that is online, or run `tvss tokens`"
        return None

    def _finish(self) -> None:
        self._take_events()  # the frames that came with the signal
        self._save(everything=True)

    def _own_status(self) -> dict[str, Any]:
        return {"ready": self._obu.pseudonym(self.now()) is not None}

    def _report(self, request: Document) -> dict[str, Any]:
        self._obu.report(field(request, "signed", bytes), field(request, "note", str))
        self._take_events()  # stored before the caller is told that it is taken
        return {}

    def _prefetch(self, request: Document) -> dict[str, Any]:
        windows, most = field(request, "windows", int), RANGES["max_look_ahead"][1]
        if not 0 <= windows <= most:
            raise TvssError(f"prefetch takes from 0 to {most} windows")
        self._obu.prefetch(windows)
        return {}

    def _reload_tokens(self, request: Document) -> dict[str, Any]:
        self._store.load_tokens()
        self._obu.top_up.recount()
        return {}
