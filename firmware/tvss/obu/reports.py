"""Misbehaviour reports, held until an RSU says that it has them."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.obu import tuning
from tvss.obu.contacts import Contact, Contacts
from tvss.obu.jitter import Jitter
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import ReplyKey, SealingKey, tag_of
from tvss.pki.status_codes import OK
from tvss.wire.frames import MAX_FRAGMENT_DATA, REPORT_SEAL, ReportFragment, key_hint


class _Sealed(NamedTuple):
    rsu: int
    made_at: float
    tag: bytes
    reply_key: ReplyKey
    frames: list[bytes]


class Reports:
    def __init__(self, contacts: Contacts, sign: Callable[[bytes, float], bytes], jitter: Jitter) -> None:
        self.queue: list[bytes] = []  # payloads; each is signed as it goes, under the PC of that moment
        self.due = inf
        self._contacts = contacts
        self._sign = sign
        self._jitter = jitter
        self._sealed: _Sealed | None = None
        self._refusals = 0

    def add(self, payload: bytes) -> None:
        if payload not in self.queue:
            if len(self.queue) >= tuning.QUEUED_REPORTS:
                raise Refused(Reason.OVERLOAD)
            self.queue.append(payload)

    def poll(self, now: float) -> list[bytes]:
        live = self._contacts.live
        takers = [c for c in live.values() if c.beacon.issuing and not c.beacon.spread_steps]
        if not self.queue or not takers:
            self.due = inf
            return []
        if now < self.due < inf:
            return []
        self.due = now + self._jitter.about(tuning.REPORT_RETRY)
        sealed = self._sealed
        if sealed is None or sealed.rsu not in live or abs(now - sealed.made_at) > tuning.REQUEST_LIFETIME:
            try:
                sealed = self._sealed = self._seal(takers[int(self._jitter.up_to(len(takers)))], now)
            except Refused:  # no PC to sign with yet
                return []
        return sealed.frames

    def on_answer(self, tag: bytes, reply: bytes, now: float) -> bool:
        """False if the answer is someone else's."""
        if self._sealed is None or tag != self._sealed.tag:
            return False
        accepted = self._sealed.reply_key.open(reply) == bytes([OK])
        self._sealed = None
        self._refusals += not accepted
        if accepted or self._refusals >= tuning.REPORT_REFUSALS:
            del self.queue[0]
            self._refusals = 0
        else:
            self.due = now + tuning.PAUSE_AFTER_REFUSAL
        return True

    def _seal(self, contact: Contact, now: float) -> _Sealed:
        signed, key = self._sign(self.queue[0], now), contact.beacon.sealing_key
        question, reply_key = SealingKey(self._jitter.bytes(KEY_SIZE)).ask(key, REPORT_SEAL, signed)
        cut = [
            question[start : start + MAX_FRAGMENT_DATA]
            for start in range(0, len(question), MAX_FRAGMENT_DATA)
        ]
        tag = tag_of(question)
        frames = [
            ReportFragment(key_hint(key), tag, n, len(cut), data).encode() for n, data in enumerate(cut)
        ]
        return _Sealed(contact.rsu.number, now, tag, reply_key, frames)
