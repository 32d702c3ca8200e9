"""The OBU as a process. Its frames never wait for the disk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tvss.component import Component, Moment
from tvss.config.settings import RANGES, Settings
from tvss.daemon.base import Daemon
from tvss.daemon.channel import Rests
from tvss.daemon.navigation import Navigation
from tvss.daemon.obu_storage import ObuStorage, StoredRevocations
from tvss.errors import Reason, TvssError
from tvss.host.control import Document
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.revoked import PROBLEMS
from tvss.obu.wallet import Wallet
from tvss.storage.identity import ObuIdentity
from tvss.wire.cbor import field

if TYPE_CHECKING:
    from tvss.obu.drive_test import DriveTest


def obu_options(settings: Settings) -> ObuOptions:
    own = settings.obu
    return ObuOptions(own.look_ahead, own.token_stock, own.send_jitter / 1000, settings.main.max_message_age)


class ObuDaemon(Daemon):
    """Runs the OBU's state machine, with its storage, its navigation and its control calls."""

    ROLE = "obu"

    def __init__(self, settings: Settings, interface: str, identity: ObuIdentity) -> None:
        loop, log = Loop(), Log("tvss obu")
        wallet, options, state_dir = Wallet(*identity), obu_options(settings), settings.main.state_dir
        test: DriveTest | None = None
        extras: list[Component] = []
        if settings.obu.drive_test or settings.obu.contact_log:
            from tvss.daemon.travel_record import TravelRecord, drive_test_of  # few vehicles keep one

            test = drive_test_of(settings, wallet, options)
            extras.append(TravelRecord(settings, test.rsus if test else None, log))
        self._drive_test = test
        machine: Obu | None = test
        if settings.obu.online_rsus and not test:  # a drive test measures the radio alone
            from tvss.daemon.calling import online_obu

            machine, calling = online_obu(settings, wallet, options, self.now, loop, log)
            extras.append(calling)
        obu = self._obu = machine or Obu(wallet, options)
        self._storage = ObuStorage(wallet, obu.reports, state_dir, log)
        if test:
            test.forget_pseudonyms()
        self._navigation = Navigation(settings, obu.navigator, obu.contacts, wallet, obu.drops, loop, log)
        super().__init__(settings, interface, obu, loop, log)
        self._rests = Rests(self.message_link, lambda now: obu.rsus_in_range > 0 and not obu.pseudonym(now))
        self.components += [
            self._navigation,
            self._storage,
            StoredRevocations(obu.revocations, state_dir, log),
            *extras,
            self._rests,
        ]
        self.control.handlers.update(
            report=self._report, prefetch=self._prefetch, reload_tokens=self._reload_tokens
        )

    def now(self) -> float:
        return self._navigation.now()

    def status(self, now: Moment) -> dict[str, Any]:
        ready = {"ready": self._obu.signer(now.unix) is not None}
        return ready if self._drive_test else {**ready, "drive_test": None}

    def finish(self) -> None:
        if self._drive_test:
            self._drive_test.stop()
        super().finish()

    def _turn(self, now: Moment) -> None:
        frames = self._obu.frames_to_send(*now)
        self._storage.before_sending()
        self.transmit(frames)
        self.take_events()
        self._rests.after_turn(now)

    def tend(self) -> None:
        super().tend()
        self.log.problem("tokens", None if "clock" in self.log.problems else self._token_fault())
        revoked_by = self._obu.wallet.revoked_by
        self.log.problem("revocation", PROBLEMS[revoked_by] if revoked_by else None)
        self.log.problem("pseudonym", None if revoked_by else self._pseudonym_fault())

    def _pseudonym_fault(self) -> str | None:
        refusal = self._obu.requester.refusal
        if refusal is None or refusal is Reason.TOKEN_BLACKLISTED or self._obu.pseudonym(self.now()):
            return None
        return f"an RSU gave no PC ({refusal.value}); if the next gives none, see docs/reasons.md"

    def _token_fault(self) -> str | None:
        obu, now = self._obu, self.now()
        if now >= obu.wallet.certificate.not_after:
            return "the EC has expired: check the clock, then run `tvss enrol` again"
        if obu.top_up.refusal in (Reason.EC_BLACKLISTED, Reason.EC_EXPIRED, Reason.EC_INVALID):
            return (
                f"the CA gives no more ({obu.top_up.refusal.value}): ask its operator to enrol this box again"
            )
        if not obu.wallet.has_token(obu.anchor.window(now)):
            return "none for now: check the clock, then pass an RSU with a backend, or run `tvss tokens`"
        return None

    def _report(self, request: Document) -> dict[str, Any]:
        self._obu.report(self.messages.evidence(request), field(request, "note", str))
        self.take_events()
        self._storage.tend()  # stored before the caller is told that it is taken
        return {}

    def _prefetch(self, request: Document) -> dict[str, Any]:
        windows, most = field(request, "windows", int), RANGES["max_look_ahead"][1]
        if not 0 <= windows <= most:
            raise TvssError(f"prefetch takes from 0 to {most} windows")
        self._obu.prefetch(windows)
        return {}

    def _reload_tokens(self, request: Document) -> dict[str, Any]:
        self._storage.reload_tokens()
        self._obu.top_up.recount()
        return {}
