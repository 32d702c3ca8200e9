"""The on-board unit. Read `states.py` first: it tells every state, and what moves it."""

from __future__ import annotations

import os
from math import inf
from typing import Any, NamedTuple

from tvss.errors import Reason, Refused
from tvss.events import IdentityChanged, PseudonymsIssued, ReportsChanged, TokensReceived
from tvss.messaging.inbox import Inbox
from tvss.messaging.outbox import Outbox
from tvss.navigation.contacts import Contact, Contacts
from tvss.navigation.time_sources import ProvenTime
from tvss.obu import tuning
from tvss.obu.ca_keys import CaKeyExchange
from tvss.obu.reports import Reports
from tvss.obu.requester import Answer, Requester
from tvss.obu.states import Input, Purpose, readiness
from tvss.obu.tokengen import TopUp
from tvss.obu.visits import Visits
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.message import DEFAULT_MAX_AGE, MESSAGE_CONTEXT
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position
from tvss.pki.report import report_payload
from tvss.revocation.download import Downloads
from tvss.station import Station
from tvss.transmit.contention import Jitter
from tvss.wire.frames import Kind, TokenSlice, parse_answers

AFTER_ANSWER = 0.001  # seconds; a PC is handed over before the next request is planned
CLOCK_MASK = 0.25  # seconds, either way, by which each window blurs the edge of a beacon's freshness


class ObuOptions(NamedTuple):
    """What an owner can set. Times are in seconds."""

    look_ahead: int = 2
    token_stock: int = 2880
    send_jitter: float = 0.1
    max_message_age: float = DEFAULT_MAX_AGE


class Obu(Station):
    """Sorts the frames that a vehicle hears, and gives each of its activities a turn."""

    def __init__(
        self, wallet: Wallet, options: ObuOptions = ObuOptions(), random_bytes: RandomBytes = os.urandom
    ) -> None:
        super().__init__(wallet.anchor, options.max_message_age, random_bytes)
        self.wallet = wallet
        self._position: Position | None = None
        self._last_position: Position | None = None
        self._proven_time = ProvenTime(self.anchor.start_of(wallet.ratchet.window))
        self._proven_window: int | None = None
        self._polled_at = -inf
        self._just_heard = False  # a beacon has been accepted since the last turn
        self._masked_in: int | None = None

        jitter = self._jitter = Jitter(random_bytes)
        self.contacts = Contacts(self.anchor, self.verifier)
        self._ca_keys = CaKeyExchange(self, jitter)
        visits = self._visits = Visits(wallet, self.contacts)
        self.requester = Requester(
            wallet,
            self.contacts,
            visits,
            self.usable_pseudonym,
            lambda: self.transmitter,
            options.look_ahead,
            jitter,
        )
        self.downloads = Downloads(self, self.contacts, jitter)
        self.outbox = Outbox(self, self._current, options.send_jitter)
        self.inbox = Inbox(self, listening=True, lacks_pc=lambda now: self.pseudonym(now) is None)
        self.top_up = TopUp(wallet, self.contacts, visits, options.token_stock, jitter)
        self.reports = Reports(self, visits, jitter)
        self._activities = (self.requester, self.downloads, self.top_up, self.reports)
        self.handlers[Kind.BEACON] = self._on_beacon
        self.handlers[Kind.ANSWERS] = self._on_answers
        self.handlers[Kind.TOKEN_PART] = self._on_token_slice
        self.handlers[Kind.REQUEST] = self._on_other_request

    @property
    def rsus_in_range(self) -> int:
        return len(self.contacts.live)

    def set_position(self, position: Position | None) -> None:
        """None when there is no fresh fix. Messages then go by the last one, but no token is spent."""
        self._position = position
        self._last_position = position or self._last_position

    def set_uptime(self, seconds: float) -> None:
        """From a clock that nothing can set. Without it, only beacons prove that time has passed."""
        self._proven_time.set_uptime(seconds)

    def _turn(self, now: float) -> list[bytes]:
        if now < self._due:
            return []
        just_heard, self._just_heard = self._just_heard, False
        if just_heard and (request := self.requester.ask_at_once(now)):
            return request  # all else is still due, and waits for the next turn
        self._polled_at = now
        self._erase_the_past(now)
        for contact in self.contacts.take_ended(now, self._position):
            self._end(contact)
        self._reserve_visits(now)
        frames = self._ca_keys.take_frames()
        for activity in self._activities:
            frames += activity.poll(now)
        timers = (self.contacts, *self._activities)
        next_window = self.anchor.start_of(self.anchor.window(now) + 1)
        self._due = min(now + tuning.TICK, next_window, *(timer.due for timer in timers))
        return frames

    def usable_pseudonym(self, window: int) -> Pseudonym | None:
        """The window's PC, if others here would accept its issuer and its area."""
        pseudonym = self.wallet.pseudonyms.get(window)
        if (
            pseudonym is None
            or pseudonym.issuer.number in self.revocations.rsus
            or self.anchor.is_retired(
                pseudonym.issuer.generation, max(self._now, self.anchor.start_of(window))
            )
            or (self._last_position and not pseudonym.covers(self._last_position, self.anchor))
        ):
            return None
        return pseudonym

    def pseudonym(self, now: float) -> Pseudonym | None:
        return self.usable_pseudonym(self.anchor.window(now))

    def is_listed(self, now: float) -> bool:
        pseudonym = self.pseudonym(now)
        return bool(pseudonym and self.revocations.lists_pc(pseudonym.window, pseudonym.list_entry))

    def sign(self, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT) -> bytes:
        return self.outbox.sign(payload, now, context)

    def send(self, payload: bytes, now: float) -> None:
        """Queues a payload, to be signed and broadcast."""
        self.outbox.add(payload, now)

    def report(self, evidence: bytes, note: str) -> None:
        """Queues a signed message as evidence of misbehaviour, for the next RSU."""
        self.verifier.authenticate(evidence)
        self.reports.add(report_payload(evidence, note))
        self.emit(ReportsChanged())
        self.wake()

    def prefetch(self, windows: int) -> None:
        """Asks the next RSU for PCs this many windows ahead, or as many as it allows."""
        self.requester.prefetch = windows
        self.wake()

    def forget_pseudonyms(self) -> None:
        """For a drive test: RSUs are shown the same tokens and keys again, and so can link the passes."""
        self.wallet.spend_history.limits_links = False
        for pseudonym in self.wallet.pseudonyms.values():
            self.wallet.spend_history.recall(pseudonym)
        self.wallet.pseudonyms.clear()
        self.wake()

    def status(self, now: float) -> dict[str, Any]:
        status, window, pseudonym = super().status(now), self.anchor.window(now), self.pseudonym(now)
        status["pcrl"].update(self.downloads.status())
        clock_behind = window < self.wallet.ratchet.window
        return {
            **status,
            "role": "obu",
            "certificate_expires": self.wallet.certificate.not_after,
            "state": readiness(
                clock_behind=clock_behind,
                listed=self.is_listed(now),
                pseudonym=pseudonym is not None,
                position=self._position is not None,
                token=self.wallet.has_token(window),
            ).value,
            "clock_behind": clock_behind,
            "pseudonym": pseudonym and self._describe(pseudonym, now),
            "pseudonyms_ahead": sum(
                held > window and bool(self.usable_pseudonym(held)) for held in self.wallet.pseudonyms
            ),
            "prefetching": self.requester.prefetch > 0,
            "tokens": sum(held >= window and self.wallet.has_token(held) for held in self.wallet.tokens),
            "has_current_token": self.wallet.has_token(window),
            "tokens_refused": self.top_up.refusal.value if self.top_up.refusal else None,
            "rsus_in_range": self.rsus_in_range,
            "reports_queued": len(self.reports.queue),
        }

    def _describe(self, pseudonym: Pseudonym, now: float) -> dict[str, Any]:
        return {
            "id": pseudonym.id.hex(),
            "window": pseudonym.window,
            "issuer": pseudonym.issuer.number,
            "revoked": self.is_listed(now),
        }

    def _current(self, now: float) -> tuple[SigningKey, Pseudonym]:
        pseudonym = self.pseudonym(now)
        if pseudonym is None:
            raise Refused(Reason.NO_PSEUDONYM)
        return self.wallet.signing_key(pseudonym), pseudonym

    def _reserve_visits(self, now: float) -> None:
        for contact in self.contacts.live.values():
            if (
                (self.top_up.waits_for(contact) or self.reports.waits_for(contact, now))
                and self._visits.purpose(contact) is Purpose.OPEN
                and all(map(self.requester.can_spare, self.contacts.live.values()))
            ):
                self._visits.note(Input.ERRAND_BEGUN)

    def _erase_the_past(self, now: float) -> None:
        proven, wallet = self._proven_time.at(now), self.wallet
        window = self.anchor.window(proven - self.anchor.edge_skew)
        if window == self._proven_window:
            return
        self._proven_window = window
        self.revocations.expire(self.anchor, proven)
        self.verifier.forget()
        self._visits.forget_before(window)
        self.reports.forget_before(window)
        # Only a key that has been used is worth erasing. Going no further limits the harm when the clock
        # and the beacon are wrong together.
        shown = (*wallet.pseudonyms, *wallet.spend_history.windows)
        if used := [held for held in shown if wallet.ratchet.window <= held < window]:
            wallet.erase_before(max(used) + 1)
            self.emit(IdentityChanged())

    def _end(self, contact: Contact) -> None:
        self.requester.forget(contact)
        self.downloads.forget(contact)
        self.emit(contact.summary(self.downloads.has_list_of(contact)))

    def _on_beacon(self, body: bytes, now: float) -> None:
        if self._masked_in != (window := self.anchor.window(now)):
            self._masked_in = window
            self.contacts.clock_mask = self._jitter.up_to(2 * CLOCK_MASK) - CLOCK_MASK
        try:
            contact = self.contacts.on_beacon(body, now, self._position)
        except Refused:
            self._ca_keys.on_refused_beacon(body, now)
            raise
        self._ca_keys.on_beacon(contact, now)
        self._proven_time.confirm(now)
        self.requester.on_beacon(contact, now)
        self.downloads.on_beacon(contact, now)
        # Most beacons repeat the last one, and then only a retry can have come nearer.
        news = body is contact.body or now - self._polled_at > tuning.REPLAN
        self._just_heard = news
        self._due = -inf if news else min(self._due, self.requester.due, self.downloads.due)

    def _on_answers(self, body: bytes, now: float) -> None:
        if self.requester.on_answers(now):
            self._due = min(self._due, self.requester.due)
        for tag, reply in parse_answers(body):
            if answer := self.requester.on_answer(tag, reply, now):
                self._take(answer)
            elif not self.reports.on_answer(tag, reply, now):
                continue
            self._due = min(self._due, now + AFTER_ANSWER)
            return
        raise Refused(Reason.OVERHEARD)

    def _take(self, answer: Answer) -> None:
        issued = []
        for window, result in answer.results.items():
            if isinstance(result, Reason):
                self.drops[result] += 1
            elif window in self.wallet.tokens:
                self.wallet.pseudonyms[window] = result
                issued.append(result)
        if issued:
            self.emit(PseudonymsIssued(issued))
        if Reason.CA_KEY_UNKNOWN in answer.results.values():
            self._ca_keys.teach(answer.contact)

    def _on_token_slice(self, body: bytes, now: float) -> None:
        gain = self.top_up.on_slice(TokenSlice.parse(body), now)
        self.emit(TokensReceived(gain.windows))
        if gain.renewed:
            self.emit(IdentityChanged())
        self.wake()

    def _on_other_request(self, body: bytes, now: float) -> None:
        self.contacts.note_other_vehicle(now)
        self.drops[Reason.OVERHEARD] += 1

    def whereabouts(self) -> Position | None:
        return self._last_position

    def _restart_timers(self) -> None:
        for contact in self.contacts.take_ended(self._now, None):
            self._end(contact)
        self.downloads.fetch_again()  # entries may have expired by a time that never was
        self.wake()
