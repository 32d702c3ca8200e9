"""The on-board unit. Read `states.py` first: it tells every state, and what moves it."""

from __future__ import annotations

import os
from functools import partial
from math import inf
from typing import Any, NamedTuple

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.events import IdentityChanged
from tvss.messaging.joiner import Joiner
from tvss.messaging.outbox import Outbox
from tvss.navigation.contacts import Contact, Contacts
from tvss.navigation.navigator import Navigator
from tvss.navigation.time_sources import Credentials, ProvenTime
from tvss.obu import tuning
from tvss.obu.ca_keys import CaKeyExchange
from tvss.obu.reports import Reports
from tvss.obu.requester import Requester
from tvss.obu.revoked import OwnRevocation
from tvss.obu.states import Input, Purpose, RevokedBy, readiness
from tvss.obu.tokengen import TopUp
from tvss.obu.visits import Visits
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes
from tvss.pki.message import DEFAULT_MAX_AGE, MESSAGE_CONTEXT
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position
from tvss.revocation.download import Downloads
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import WholeList
from tvss.station import Station
from tvss.transmit.backoff import Jitter
from tvss.wire.frames import Kind, parse_answers

AFTER_ANSWER = 0.001  # seconds; a PC is handed over before the next request is planned
CLOCK_MASK = 0.25  # seconds, either way, by which each window blurs the edge of a beacon's freshness


class ObuOptions(NamedTuple):
    """What an owner can set. Times are in seconds."""

    look_ahead: int = 2
    token_stock: int = 2880
    send_jitter: float = 0.1
    max_message_age: float = DEFAULT_MAX_AGE


class Obu(Station):
    """Sorts the frames that a vehicle hears, and gives its components their turns in order of urgency."""

    outbox: Outbox

    def __init__(
        self, wallet: Wallet, options: ObuOptions = ObuOptions(), random_bytes: RandomBytes = os.urandom
    ) -> None:
        super().__init__(wallet.anchor, options.max_message_age, random_bytes)
        self.wallet = wallet
        self._proven_time = ProvenTime(self.anchor.start_of(wallet.ratchet.window))
        self._proven_window: int | None = None
        self._planned_at = -inf
        self._masked_in = 0

        anchor, outlet, inbox = self.anchor, self.outlet, self.inbox
        jitter = self._jitter = Jitter(random_bytes)
        contacts = self.contacts = Contacts(anchor, self.verifier, self._end)
        visits = self._visits = Visits(wallet, contacts)
        self.navigator = Navigator(anchor, contacts, self._credentials, self.pseudonym)
        self._ca_keys = CaKeyExchange(anchor, self.verifier, jitter, outlet)
        revocation = self.revocation = OwnRevocation(wallet, outlet)
        self.requester = Requester(
            wallet,
            contacts,
            visits,
            self.usable_pseudonym,
            lambda: self.transmitter,
            options.look_ahead,
            jitter,
            outlet,
            self._ca_keys.teach,
            revocation,
        )
        downloads = self.downloads = Downloads(
            anchor, self.revocations, contacts, lambda: self.transmitter, jitter, outlet
        )
        self.outbox = Outbox(
            anchor,
            self.signer,
            wallet.signing_key,
            options.send_jitter,
            inbox,
            lambda: self.message_transmitter,
            self.drops,
        )
        self.outbox.why_none = lambda now: Reason.PC_REVOKED if self.pseudonym(now) else Reason.NO_PSEUDONYM
        self.top_up = TopUp(wallet, contacts, visits, options.token_stock, jitter, outlet, revocation)
        self.reports = Reports(self.verifier, self.outbox, contacts, visits, jitter, outlet)
        joiner = Joiner(inbox)
        inbox.listening, inbox.checking.lacks_pc = True, lambda now: self.pseudonym(now) is None

        self.components = [
            contacts,
            self.requester,
            downloads,
            self.top_up,
            self.reports,
            self.outbox,
            joiner,
            inbox,
        ]
        self.handlers = {
            Kind.BEACON: self._on_beacon,
            Kind.ANSWERS: self._on_answers,
            Kind.REQUEST: self.requester.on_other_request,
            Kind.PART_INDEX: downloads.on_index,
            Kind.PART_PIECE: partial(downloads.on_piece, ListPart),
            Kind.LIST_PIECE: partial(downloads.on_piece, WholeList),
            Kind.REVOKED_BACKENDS: self._on_revoked_backends,
            Kind.REVOKED_BLANKS: self._on_revoked_blanks,
            Kind.TOKEN_PART: self.top_up.on_slice,
            Kind.CA_KEY: self._on_ca_key,
            Kind.MESSAGE: inbox.on_full,
            Kind.CHAINED_MESSAGE: inbox.on_chained,
            Kind.SHORT_MESSAGE: inbox.on_short,
            Kind.RSU_MESSAGE: inbox.on_rsu,
            Kind.MESSAGE_HEAD: joiner.on_head,
            Kind.MESSAGE_TAIL: joiner.on_tail,
        }
        outlet.wake()

    @property
    def rsus_in_range(self) -> int:
        return sum(not contact.is_remote for contact in self.contacts.live.values())

    def set_position(self, position: Position | None) -> None:
        self.navigator.set_position(position)

    def whereabouts(self) -> Position | None:
        return self.navigator.last_position

    def usable_pseudonym(self, window: int) -> Pseudonym | None:
        """The window's PC, if others here would accept its issuer and its area."""
        pseudonym, here = self.wallet.pseudonyms.get(window), self.navigator.last_position
        if (
            pseudonym is None
            or self.revocations.lists_issuer(pseudonym.issuer)
            or self.anchor.is_retired(
                pseudonym.issuer.generation, max(self._now.unix, self.anchor.start_of(window))
            )
            or (here and not pseudonym.covers(here, self.anchor))
        ):
            return None
        return pseudonym

    def pseudonym(self, now: float) -> Pseudonym | None:
        return self.usable_pseudonym(self.anchor.window(now))

    def signer(self, now: float) -> Pseudonym | None:
        """The PC for now, unless the vehicle takes itself to be revoked."""
        pseudonym = self.pseudonym(now)
        return None if self.revocation.silences or self._lists(pseudonym) else pseudonym

    def is_listed(self, now: float) -> bool:
        return self._lists(self.pseudonym(now))

    def _lists(self, pseudonym: Pseudonym | None) -> bool:
        return bool(pseudonym and self.revocations.lists_pc(pseudonym.window, pseudonym.list_entry))

    def sign(self, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT) -> bytes:
        return self.outbox.sign(payload, now, context)

    def send(self, payload: bytes, now: float) -> None:
        """Queues a payload, to be signed and broadcast."""
        self.outbox.add(payload, now)

    def report(self, evidence: bytes, note: str) -> None:
        self.reports.add(evidence, note)

    def prefetch(self, windows: int) -> None:
        """Asks the next RSU for PCs this many windows ahead, or as many as it allows."""
        self.requester.prefetch, self.requester.prefetched = windows, None
        self.outlet.wake()

    def status(self, now: float) -> dict[str, Any]:
        status, window, pseudonym = super().status(now), self.anchor.window(now), self.pseudonym(now)
        status["pcrl"]["pieces_held"] = self.downloads.pieces_held
        clock_behind, requester = window < self.wallet.ratchet.window, self.requester
        revoked_by = self.wallet.revoked_by or (RevokedBy.LIST if self.is_listed(now) else None)
        revoked = revoked_by is not None and self.signer(now) is None
        return {
            **status,
            "role": "obu",
            "certificate_expires": self.wallet.certificate.not_after,
            "state": readiness(
                clock_behind=clock_behind,
                revoked=revoked,
                pseudonym=pseudonym is not None,
                position=self.contacts.here is not None,
                token=self.wallet.has_token(window),
            ).value,
            "revoked": revoked,
            "revoked_by": revoked_by and revoked_by.value,
            "clock_behind": clock_behind,
            "pseudonym": pseudonym and self._describe(pseudonym, now),
            "pseudonyms_ahead": sum(
                held > window and bool(self.usable_pseudonym(held)) for held in self.wallet.pseudonyms
            ),
            "pseudonym_refused": requester.refusal and requester.refusal.value,
            "prefetching": requester.prefetch > 0,
            "prefetched": requester.prefetched and requester.prefetched._asdict(),
            "tokens": sum(held >= window and self.wallet.has_token(held) for held in self.wallet.tokens),
            "has_current_token": self.wallet.has_token(window),
            "tokens_refused": self.top_up.refusal.value if self.top_up.refusal else None,
            "rsus_in_range": self.rsus_in_range,
            "contacts": self.requester.dealings(),
            "refused_rsu": self.contacts.refused_rsu(now),
            "reports_queued": len(self.reports.queue),
        }

    def _describe(self, pseudonym: Pseudonym, now: float) -> dict[str, Any]:
        return {
            "id": pseudonym.id.hex(),
            "window": pseudonym.window,
            "issuer": pseudonym.issuer.number,
            "revoked": self.is_listed(now),
        }

    def _credentials(self) -> Credentials:
        anchor, wallet = self.anchor, self.wallet
        return Credentials(
            anchor.start_of(wallet.ratchet.window),
            wallet.certificate.not_after,
            lambda time: anchor.window(time) in wallet.pseudonyms,
        )

    def _plan(self, now: Moment) -> None:
        self._planned_at = now.up
        self._erase_the_past(now)
        if self.is_listed(now.unix):
            self.revocation.hear(RevokedBy.LIST)
        self.contacts.poll(now)  # no visit is reserved at an RSU that has gone
        self._reserve_visits(now)
        next_window = self.anchor.start_of(self.anchor.window(now.unix) + 1)
        self.outlet.wake(min(now.up + tuning.TICK, now.up_at(next_window)))

    def _reserve_visits(self, now: Moment) -> None:
        for contact in self.contacts.live.values():
            if (
                (self.top_up.waits_for(contact) or self.reports.waits_for(contact, now))
                and self._visits.purpose(contact) is Purpose.OPEN
                and all(map(self.requester.can_spare, self.contacts.live.values()))
            ):
                self._visits.note(Input.ERRAND_BEGUN)

    def _erase_the_past(self, now: Moment) -> None:
        proven, wallet = self._proven_time.at(now), self.wallet
        window = self.anchor.window(proven - self.anchor.edge_skew)
        if window == self._proven_window:
            return
        if window < (self._proven_window or 0):
            self.downloads.fetch_again()  # entries may have expired by a time that never was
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
            self.outlet.emit(IdentityChanged())

    def _end(self, contact: Contact) -> None:
        self.requester.forget(contact)
        self.downloads.forget(contact)
        if not contact.is_remote:
            self.outlet.emit(contact.summary(self.downloads.has_list_of(contact)))
        self.outlet.wake()  # another RSU may have been waiting for this one

    def _mask_clock(self, now: Moment) -> None:
        # The mask changes by the masked clock, or the instant of that change would show the true one.
        window = self.anchor.window(now.unix + self.contacts.clock_mask)
        if not self._masked_in - 1 <= window <= self._masked_in:
            self._masked_in = window
            self.contacts.clock_mask = self._jitter.up_to(2 * CLOCK_MASK) - CLOCK_MASK

    def _on_beacon(self, body: bytes, now: Moment) -> None:
        self._mask_clock(now)
        try:
            contact = self.contacts.on_beacon(body, now)
        except Refused as refusal:
            self.contacts.note_refusal(refusal.reason, body, now.up)
            self._ca_keys.on_refused_beacon(body, now.up)
            raise
        self._deal_with(contact, body, now)

    def _deal_with(self, contact: Contact, body: bytes, now: Moment) -> None:
        self._proven_time.confirm(now)
        self._ca_keys.on_beacon(contact, now.up)
        self.requester.on_beacon(contact, now.up)
        self.downloads.on_beacon(contact, now.up)
        # Most beacons repeat the last one, and then only a retry can have come nearer.
        if body is contact.body or now.up - self._planned_at > tuning.REPLAN:
            self.outlet.wake()

    def _on_revoked_backends(self, body: bytes, now: Moment) -> None:
        known = set(self.revocations.revoked_backends)
        self.downloads.on_notice(body, now)
        if not known.issuperset(self.revocations.revoked_backends):
            self.revocation.doubt()

    def _on_answers(self, body: bytes, now: Moment) -> None:
        self.requester.on_answers(now.up)
        for tag, reply in parse_answers(body):
            if self.requester.on_answer(tag, reply, now.up) or self.reports.on_answer(tag, reply, now.up):
                self.outlet.wake(now.up + AFTER_ANSWER)
                return
        raise Refused(Reason.OVERHEARD)
