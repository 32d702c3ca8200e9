"""The roadside unit.

`receive` does only what is cheap: it sorts a frame, answers a repeat from the cache and queues a new
request. `frames_to_send` does one turn of work: a batch of requests, the beacon, as many bulk frames as
the airtime cap allows, and one slice of the TBL. Nothing in a turn waits for the backend.
"""

from __future__ import annotations

import os
from math import inf
from typing import Any, NamedTuple

from tvss.errors import Reason, Refused
from tvss.events import IdentityChanged, Recorded, TokensWanted
from tvss.limits import RateLimit
from tvss.messaging.inbox import Inbox
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.message import DEFAULT_MAX_AGE
from tvss.pki.region import Position
from tvss.pki.status_codes import OK, code_of
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.rsu_lists import Lists
from tvss.rsu import tuning
from tvss.rsu.answers import Answers
from tvss.rsu.beaconing import Beaconing
from tvss.rsu.helpers import Helper, Ticketed
from tvss.rsu.load import Load
from tvss.rsu.pseudogen import Issuer, Outcome, Request, Terms
from tvss.rsu.relay import TokenRelay
from tvss.rsu.reports import ReportDesk
from tvss.station import Station
from tvss.transmit.pacer import Pacer
from tvss.wire.backhaul import REDEMPTION_RECORD, REPORT_RECORD
from tvss.wire.exchange import check_request_shape
from tvss.wire.frames import (
    HINT_SIZE,
    REPORT_SEAL,
    SPREAD_STEP,
    Beacon,
    Kind,
    ReportFragment,
    TokenRequest,
    frame,
)


class RsuOptions(NamedTuple):
    """What the config can change. Times are in seconds."""

    beacon_interval: float = 0.025
    max_look_ahead: int = 8
    list_airtime: float = 0.9
    mbit_per_second: float = 6.0
    stale_after: float = inf  # with no backend there is nothing to fall behind
    max_message_age: float = DEFAULT_MAX_AGE


class Rsu(Station):
    """Beacons, trades tokens for PCs, broadcasts lists, and carries token requests and reports."""

    def __init__(
        self,
        anchor: Anchor,
        certificate: RsuCertificate,
        key: SigningKey,
        options: RsuOptions = RsuOptions(),
        random_bytes: RandomBytes = os.urandom,
    ) -> None:
        super().__init__(anchor, options.max_message_age, random_bytes)
        self.use_channel(options.mbit_per_second)
        self.certificate = certificate
        self.options = options
        self.key = key
        self.lists = Lists(self, certificate.number, key, options.max_look_ahead, options.stale_after)
        self.inbox = Inbox(self, listening=False)
        self.issuer = Issuer(anchor, key, random_bytes)
        self.helpers: list[Helper] = []
        self.relay = TokenRelay()
        self.issued = 0
        # Set by whoever runs the machine:
        self.can_record = True  # the spool has room, and holds every record so far
        self.online = False

        self._requests: list[Ticketed] = []
        self._answers = Answers()
        self._beaconing = Beaconing(key, options.beacon_interval, random_bytes)
        self._load = Load()
        self._pacer = Pacer(options.list_airtime)
        self._reports = ReportDesk(self.verifier, certificate.position)
        self._key_limit = RateLimit(tuning.CA_KEYS_PER_SECOND, 4)
        self._keys_asked: set[int] = set()
        self._least_reach = min(tuning.LEAST_REACH, options.max_look_ahead + 1)
        self._put_off = False  # the last turn left its lesser work for this one
        self.silenced_by: Reason | None = None
        self.handlers[Kind.REQUEST] = self._on_request
        self.handlers[Kind.TOKEN_REQUEST] = self._on_token_request
        self.handlers[Kind.REPORT] = self._on_report
        self.handlers[Kind.CA_KEY_QUERY] = self._on_key_query

    @property
    def blacklist(self) -> Blacklist:
        return self.lists.blacklist

    @property
    def busy(self) -> bool:
        return self._load.busy

    def _turn(self, now: float) -> list[bytes]:
        frames = self._beacon(now) if now >= self._beaconing.due else []
        if self._has_requests:
            self._serve(now)
        busy = self._load.busy
        if not self.can_record:
            self.transmitter.discard((Kind.ANSWERS,))
        if now >= self._answers.due(busy):
            # Under a duty cycle an echo would take the place of a first answer.
            answers = self._answers.take_frames(now, echo=busy and not self.transmitter.limited)
            frames += answers if self.can_record else []
            if not busy and not self._put_off:  # a lone answer waits for no list piece or TBL slice
                self._put_off = True
                return frames
        self._put_off = False
        self.lists.broadcast.begin_turn(self._load.has_crowd(now), now)
        while self._keys_asked:
            frames.append(frame(Kind.CA_KEY, self.anchor.keys[self._keys_asked.pop()].raw))
        frames += self._pacer.take(
            (self.lists.broadcast, self.relay), self.transmitter, self._load.bulk_share(now), now
        )
        self.lists.work()
        return frames

    def _turn_due(self) -> float:
        if self._put_off or self._has_requests or self._keys_asked or self.lists.has_work:
            return self._now
        bulk_due = self._pacer.due((self.lists.broadcast, self.relay))
        return min(self._beaconing.due, self._answers.due(self._load.busy), bulk_due)

    def lose_helper(self, helper: Helper) -> None:
        self.helpers.remove(helper)
        self._requests[:0] = helper.abandon()

    def renew(self, certificate: RsuCertificate, now: float) -> None:
        certificate.verify(self.anchor, now)
        held = self.certificate
        if (certificate.number, certificate.public, certificate.position) != (
            held.number,
            held.public,
            held.position,
        ):
            raise Refused(Reason.CERTIFICATE_FORGED)
        if certificate.raw != held.raw:
            self.certificate = certificate
            self.emit(IdentityChanged())

    def look_ahead(self, now: float) -> int:
        """None is given that the TBL cannot vouch for."""
        return max(
            0, min(self.options.max_look_ahead, self.certificate.max_reach - 1, self.lists.windows_ahead(now))
        )

    def status(self, now: float) -> dict[str, Any]:
        return {
            **super().status(now),
            "role": "rsu",
            "rsu": self.certificate.number,
            "certificate_expires": self.certificate.not_after,
            "silenced_by": self.silenced_by.value if self.silenced_by else None,
            "issued": self.issued,
            "look_ahead": self.look_ahead(now),
            **self.lists.status(now),
        }

    def why_silent(self, now: float) -> Reason | None:
        try:
            self.certificate.check_time(self.anchor, now)
        except Refused as refusal:
            return refusal.reason
        return Reason.RSU_REVOKED if self.lists.revoked else None

    def _beacon(self, now: float) -> list[bytes]:
        self.silenced_by = self.why_silent(now)
        self.lists.on_air = not self.silenced_by
        if self.silenced_by:
            # It may be the clock that is wrong, so nothing is expired or rolled forward either.
            self._beaconing.stay_silent(now + 0.25)
            return []
        window = self.anchor.window(now)
        self.lists.move_to(window)
        self.issuer.forget_before(window)
        self._load.note(0, now)
        list_digest, list_size, list_parts = self.lists.announcement(window)
        beacon = Beacon(
            self.certificate.raw,
            self._beaconing.sealing_key(self.certificate, now),
            int(now),
            list_digest,
            list_size,
            round(
                self._load.spread(len(self._requests) + sum(helper.holds for helper in self.helpers))
                / SPREAD_STEP
            ),
            self.look_ahead(now),
            self.anchor.newest.generation,
            self.can_record and self.lists.can_issue(now),
            self.online,
            list_parts,
        )
        return [self._beaconing.send(beacon, now)]

    @property
    def _has_requests(self) -> bool:
        return bool(self._requests) or any(helper.has_results for helper in self.helpers)

    def _serve(self, now: float) -> None:
        # A vehicle whose clock is a little ahead has already begun the next window.
        last_window = self.anchor.window(now + self.anchor.edge_skew) + self.look_ahead(now)
        terms = Terms(
            now,
            self.anchor.window(now),
            last_window,
            self._least_reach,
            self.lists.blacklist.look_up(last_window),
        )
        returned = [each for helper in self.helpers for each in helper.take()]
        if self.silenced_by:
            self.drops[Reason.NOT_ISSUING] += len(returned) + len(self._take_requests(len(self._requests)))
            return
        for helper in self.helpers:
            while helper.has_room and (share := min(tuning.REQUESTS_PER_BATCH, len(self._requests) // 2)):
                helper.give(self._take_requests(share), self.anchor, terms)
        outcomes = []
        for (ticket, request), outcome in returned:
            if outcome is None or not self.issuer.adopt(outcome.issued, terms):
                [outcome] = self.issuer.examine([request], terms)
            outcomes.append((ticket, outcome))
        if own := self._take_requests(tuning.REQUESTS_PER_TURN):
            tickets, requests = zip(*own)
            outcomes += zip(tickets, self.issuer.examine(requests, terms))
        self._conclude(outcomes, now)

    def _take_requests(self, count: int) -> list[Ticketed]:
        taken, self._requests = self._requests[:count], self._requests[count:]
        return taken

    def _conclude(self, outcomes: list[tuple[bytes, Outcome]], now: float) -> None:
        """Records and answers, by ticket."""
        if records := [REDEMPTION_RECORD + raw for _, outcome in outcomes for raw in outcome.redemptions]:
            self.emit(Recorded(records))
        vehicles_served = 0
        for ticket, outcome in outcomes:
            self._answers.reply(ticket, outcome.reply, outcome.served > 0, now)
            if outcome.refusals:
                self.drops.update(outcome.refusals)
            if outcome.issued:
                self.issued += len(outcome.issued)
                vehicles_served += 1
        self._load.note(vehicles_served, now)

    def _on_request(self, body: bytes, now: float) -> None:
        check_request_shape(body)
        sealing_key, certificate = self._beaconing.opener(body[:HINT_SIZE])
        if not self.can_record:
            raise Refused(Reason.NOT_ISSUING)
        if len(self._requests) >= tuning.REQUEST_QUEUE:
            raise Refused(Reason.OVERLOAD)
        ticket = self._answers.admit(body[HINT_SIZE:], now)
        self._requests.append((ticket, Request(body, sealing_key, certificate)))

    def _on_token_request(self, body: bytes, now: float) -> None:
        request = TokenRequest.parse(body)
        if request.rsu != self.certificate.number:
            raise Refused(Reason.OVERHEARD)
        if not self.online:
            raise Refused(Reason.NOT_ISSUING)
        self.relay.admit(request.sealed, now)
        self.emit(TokensWanted(request.sealed))

    def _on_report(self, body: bytes, now: float) -> None:
        fragment = ReportFragment.parse(body)
        sealing_key, _ = self._beaconing.opener(fragment.hint)
        if not self.can_record:
            raise Refused(Reason.NOT_ISSUING)
        question = self._reports.assemble(fragment)
        if question is None:
            return
        ticket = self._answers.admit(question, now)
        signed, reply_key = sealing_key.open(REPORT_SEAL, question)
        status = OK
        try:
            if self._reports.accept(signed, now):
                self.emit(Recorded([REPORT_RECORD + signed]))
        except Refused as refusal:
            self.drops[refusal.reason] += 1
            status = code_of(refusal.reason)
        self._answers.reply(ticket, reply_key.seal(bytes([status]), self.random_bytes), status == OK, now)

    def _on_key_query(self, body: bytes, now: float) -> None:
        if len(body) != 1:
            raise Refused(Reason.MALFORMED)
        if body[0] >= len(self.anchor.keys):
            raise Refused(Reason.CA_KEY_UNKNOWN)
        if not self._key_limit.allow(now):
            raise Refused(Reason.OVERLOAD)
        self._keys_asked.add(body[0])

    def whereabouts(self) -> Position:
        return self.certificate.position

    def _restart_timers(self) -> None:
        self._beaconing.due = -inf
        self._answers.restart_timers()
        self._pacer.restart_timers()
