"""The OBU as a process. Its frames never wait for the disk."""

from __future__ import annotations

from typing import Any

from tvss.config.settings import RANGES, Settings
from tvss.daemon.base import Daemon
from tvss.daemon.batching import Batching
from tvss.daemon.navigation import Navigation
from tvss.daemon.obu_messages import ObuMessages
from tvss.daemon.obu_storage import ObuStorage, StoredRevocations
from tvss.errors import Reason, TvssError
from tvss.host.clock import uptime
from tvss.host.control import Document
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.storage.identity import ObuIdentity
from tvss.wire.cbor import field


def obu_options(settings: Settings) -> ObuOptions:
    own = settings.obu
    return ObuOptions(own.look_ahead, own.token_stock, own.send_jitter / 1000, settings.main.max_message_age)


class ObuDaemon(Daemon):
    """Runs the OBU's state machine, with its storage, its navigation and its control calls."""

    ROLE = "obu"

    def __init__(self, settings: Settings, interface: str, identity: ObuIdentity) -> None:
        loop, log = Loop(), Log("tvss obu")
        obu = self._obu = Obu(Wallet(*identity), obu_options(settings))
        self._storage = ObuStorage(obu, settings.main.state_dir, log)
        self._navigation = Navigation(settings, obu, loop, log)
        calls = {
            "report": self._report,
            "prefetch": self._prefetch,
            "reload_tokens": self._reload_tokens,
        }
        super().__init__(settings, interface, obu, loop, log, calls)
        self.add(self._navigation)
        self.add(self._storage)
        self.add(StoredRevocations(obu.revocations, settings.main.state_dir, log))
        self.add(Batching(obu, self.message_link, self.now))
        self.add(ObuMessages(self, obu))

    def now(self) -> float:
        return self._navigation.now()

    def _turn(self) -> None:
        self._obu.set_uptime(uptime())
        frames = self._obu.frames_to_send(self.now())
        self._storage.before_sending()
        self.transmit(frames)
        self._take_events()

    def _take_events(self) -> None:
        self.take_events()
        self._storage.after_sending()

    def _tend(self) -> None:
        super()._tend()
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
        self._storage.reload_tokens()
        return {}
