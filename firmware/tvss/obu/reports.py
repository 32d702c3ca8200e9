"""Misbehaviour reports, held until an RSU says that it has them.

A report is signed under one PC and no other. If its acknowledgement is lost, the RSU may hold it all the
same, and a copy under a later PC would link the two. So once that PC has gone, the old bytes are sent.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import ReportsChanged
from tvss.messaging.outbox import Outbox
from tvss.navigation.contacts import Contact, Contacts
from tvss.obu import tuning
from tvss.obu.spend_history import Batch
from tvss.obu.states import Purpose
from tvss.obu.visits import Visits
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.message import MESSAGE_OVERHEAD, Message, Verifier
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.report import MAX_REPORT_AGE, REPORT_CONTEXT, REPORTS_PER_PC, report_payload
from tvss.pki.sealing import QUESTION_OVERHEAD, ReplyKey, SealingKey, tag_of
from tvss.pki.status_codes import OK
from tvss.transmit.backoff import Jitter
from tvss.wire.frames import MAX_FRAGMENT_DATA, REPORT_SEAL, ReportFragment, key_hint

_FITS_TWO_FRAGMENTS = 2 * MAX_FRAGMENT_DATA - QUESTION_OVERHEAD - MESSAGE_OVERHEAD


class _Sealed(NamedTuple):
    payload: bytes
    rsu: int
    made_at: float
    tag: bytes
    reply_key: ReplyKey
    frames: list[bytes]


class Reports(Component):
    """The queue of reports, and the one that is on its way."""

    due = inf

    def __init__(
        self,
        verifier: Verifier,
        outbox: Outbox,
        contacts: Contacts,
        visits: Visits,
        jitter: Jitter,
        outlet: Outlet,
    ) -> None:
        self.queue: list[bytes] = []  # payloads
        self.signed: dict[bytes, Message] = {}  # by payload, for those that may have been sent
        self._verifier = verifier
        self._outbox = outbox
        self._contacts = contacts
        self._outlet = outlet
        self._visits = visits
        self._jitter = jitter
        self._sealed: _Sealed | None = None
        self._refused: dict[bytes, dict[int, float]] = {}  # by payload: when each RSU may be asked again
        self._signer_at: dict[Batch, bytes] = {}  # each visit sees the reports of one PC alone
        self._signed_under = (b"", 0)  # the last PC's key, and how many

    def add(self, evidence: bytes, note: str) -> None:
        """Queues a signed message as evidence of misbehaviour, for the next RSU."""
        self._verifier.authenticate(evidence)
        payload = report_payload(evidence, note)
        if payload not in self.queue:
            if len(self.queue) >= tuning.QUEUED_REPORTS:
                raise Refused(Reason.OVERLOAD)
            self.queue.append(payload)
        self._outlet.emit(ReportsChanged())
        self._outlet.wake()

    def restore(self, queue: list[bytes], signed: Iterable[bytes]) -> None:
        self.queue = queue
        for raw in signed:
            try:
                message = self._verifier.authenticate(raw, REPORT_CONTEXT)
                self.signed[message.payload] = message
            except Refused as refusal:  # no RSU would take it, and it must not be signed again
                self._outlet.drops[refusal.reason] += 1
                self.queue = [payload for payload in self.queue if payload not in raw]

    def waits_for(self, contact: Contact, now: Moment) -> bool:
        """Whether there is a report for this RSU that needs a visit for errands."""
        return any(not self._visits.has_seen(contact, signer) for _, signer in self._sendable(contact, now))

    def poll(self, now: Moment) -> list[bytes]:
        self._give_up_the_old()
        offers = [
            (payload, contact, signer)
            for contact in self._contacts.live.values()
            for payload, signer in self._sendable(contact, now)
            # An RSU learns nothing new from a PC of its own.
            if self._visits.has_seen(contact, signer) or self._visits.purpose(contact) is Purpose.ERRANDS
        ]
        if not offers:
            self.due = inf
            return []
        if now.up < self.due < inf:
            return []
        self.due = now.up + self._jitter.about(tuning.REPORT_RETRY)
        sealed = self._sealed
        if (
            sealed
            and now.up - sealed.made_at <= tuning.REQUEST_LIFETIME
            and any(offer[0] == sealed.payload and offer[1].rsu.number == sealed.rsu for offer in offers)
        ):
            return sealed.frames
        # A report under today's PC goes first, since a 0.1.0 RSU takes no other.
        live = [offer for offer in offers if offer[2].window == self._visits.window(offer[1])] or offers
        # One that needs a third fragment goes last, since an RSU before 0.3.0 would never answer it.
        live.sort(key=lambda offer: len(offer[0]) > _FITS_TWO_FRAGMENTS)
        try:
            self._sealed = self._seal(*self._jitter.choose([o for o in live if o[0] == live[0][0]]), now)
            self.due = now.up + 1e-3  # it goes in the next turn, so that what was signed is stored first
        except Refused:  # the PC cannot sign yet, or the beacon's key is of small order
            self._sealed = None
        return []

    def on_answer(self, tag: bytes, reply: bytes, now: float) -> bool:
        """False if the answer is someone else's."""
        sealed = self._sealed
        if sealed is None or tag != sealed.tag:
            return False
        accepted = sealed.reply_key.open(reply) == bytes([OK])
        self._sealed = None
        # An RSU counts once however often it refuses, so one alone cannot make us give a report up.
        refused = self._refused.setdefault(sealed.payload, {})
        refused[sealed.rsu] = now + tuning.PAUSE_AFTER_REFUSAL
        if accepted:
            self._remove(sealed.payload)
        elif len(refused) >= tuning.REPORT_REFUSALS:
            self._remove(sealed.payload, Reason.REFUSED_BY_PEER)
        return True

    def forget_before(self, window: int) -> None:
        self._signer_at = {visit: key for visit, key in self._signer_at.items() if visit.window >= window}

    def _sendable(self, contact: Contact, now: Moment) -> list[tuple[bytes, Pseudonym]]:
        """Each report that this RSU may be sent, with the PC that has signed it or would."""
        if not self.queue or not contact.beacon.issuing or contact.beacon.spread_steps:
            return []
        unused = self._outbox.pseudonym(now.unix)
        if unused and self._signed_under == (unused.public, REPORTS_PER_PC):
            unused = None
        signers = [(p, self.signed[p].pseudonym if p in self.signed else unused) for p in self.queue]
        return [
            (payload, signer)
            for payload, signer in signers
            if signer
            and self._signer_at.get(self._visits.name(contact), signer.public) == signer.public
            and now.up >= self._refused.get(payload, {}).get(contact.rsu.number, -inf)
        ]

    def _give_up_the_old(self) -> None:
        for contact in self._contacts.live.values():
            for payload, message in list(self.signed.items()):
                if contact.beacon.time - message.time > MAX_REPORT_AGE:
                    self._remove(payload, Reason.MESSAGE_STALE)

    def _remove(self, payload: bytes, given_up: Reason | None = None) -> None:
        self.queue[:] = [held for held in self.queue if held != payload]
        self.signed.pop(payload, None)
        self._refused.pop(payload, None)
        self._outlet.emit(ReportsChanged())
        if given_up:
            self._outlet.drops[given_up] += 1

    def _sign(self, payload: bytes, signer: Pseudonym, now: float) -> bytes:
        """While its PC lasts it is dated afresh, since a 0.1.0 RSU takes only what is seconds old."""
        current = self._outbox.pseudonym(now)
        if current is None or current.public != signer.public:
            return self.signed[payload].raw
        raw = self._outbox.sign(payload, now, REPORT_CONTEXT)
        if payload not in self.signed:
            key, count = self._signed_under
            self._signed_under = (signer.public, count + 1 if key == signer.public else 1)
            self.signed[payload] = self._verifier.authenticate(raw, REPORT_CONTEXT)
            self._outlet.emit(ReportsChanged())
        return raw

    def _seal(self, payload: bytes, contact: Contact, signer: Pseudonym, now: Moment) -> _Sealed:
        signed, key = self._sign(payload, signer, now.unix), contact.beacon.sealing_key
        question, reply_key = SealingKey(self._jitter.bytes(KEY_SIZE)).ask(key, REPORT_SEAL, signed)
        self._signer_at[self._visits.name(contact)] = signer.public
        cut = [
            question[start : start + MAX_FRAGMENT_DATA]
            for start in range(0, len(question), MAX_FRAGMENT_DATA)
        ]
        tag = tag_of(question)
        frames = [
            ReportFragment(key_hint(key), tag, n, len(cut), data).encode() for n, data in enumerate(cut)
        ]
        return _Sealed(payload, contact.rsu.number, now.up, tag, reply_key, frames)
