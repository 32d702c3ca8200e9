"""The roadside unit.

`receive` does only what is cheap: it sorts a frame, answers a repeat from the cache and queues a new
request. `frames_to_send` does one turn of work: the beacon, a few requests, as many bulk frames as
the airtime cap allows, and one slice of the TBL. Nothing in a turn waits for the backend.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.events import Recorded
from tvss.limits import RateLimit
from tvss.messaging.joiner import Joiner
from tvss.messaging.outbox import RsuOutbox
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.message import DEFAULT_MAX_AGE
from tvss.pki.region import LEAST_REACH, Position
from tvss.pki.report import report_payload, sign_rsu_report
from tvss.pki.sealing import SealingKey
from tvss.pki.status_codes import OK, code_of
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.broadcast import ListBroadcast
from tvss.revocation.rsu_lists import Lists
from tvss.revocation.void_blanks import NoticeBroadcast
from tvss.rsu import tuning
from tvss.rsu.answers import Answers
from tvss.rsu.beaconing import Beaconing
from tvss.rsu.issuing import Issuing
from tvss.rsu.pseudogen import Issuer, Request, Terms
from tvss.rsu.relay import TokenRelay
from tvss.rsu.reports import Fragments, ReportDesk
from tvss.rsu.standing import Standing
from tvss.rsu.stock import Stock
from tvss.station import Station
from tvss.transmit.contention import Contention, Demand
from tvss.transmit.pacer import Pacer
from tvss.wire.backhaul import REPORT_RECORD
from tvss.wire.exchange import check_request_shape
from tvss.wire.frames import (
    HINT_SIZE,
    REPORT_SEAL,
    Beacon,
    Kind,
    ReportFragment,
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

    outbox: RsuOutbox

    def __init__(
        self,
        anchor: Anchor,
        certificate: RsuCertificate,
        key: SigningKey,
        options: RsuOptions = RsuOptions(),
        random_bytes: RandomBytes = os.urandom,
        stock: Stock | None = None,
    ) -> None:
        super().__init__(anchor, options.max_message_age, random_bytes)
        self.use_channel(options.mbit_per_second)
        self.options = options
        self.key = key
        standing = self.standing = Standing(anchor, certificate, key, self.outlet.emit)
        contention = self.contention = Contention(answered_at=inf)
        broadcast = ListBroadcast(certificate.number, key, contention)
        self.lists = Lists(
            anchor,
            self.revocations,
            broadcast,
            options.max_look_ahead,
            options.stale_after,
            lambda: standing.silenced_by,
        )
        self.issuer = Issuer(anchor, key, random_bytes, stock)
        self.relay = TokenRelay(standing, self.outlet)
        self.outbox = RsuOutbox(self._signer, lambda: self.message_transmitter, self.outlet)
        self._beaconing = Beaconing(standing, self._beacon, options.beacon_interval, random_bytes)
        self._answers = Answers(standing, lambda: self.transmitter)
        self.issuing = Issuing(self.issuer, standing, self._terms, self._answers, Demand(), self.outlet)
        self._reports = ReportDesk(self.verifier, certificate.position)
        self._fragments = Fragments(tuning.HALF_REPORTS)
        self._key_limit = RateLimit(tuning.CA_KEYS_PER_SECOND, 4)
        joiner = Joiner(self.inbox)
        pacer = Pacer(options.list_airtime, (broadcast, self.relay), lambda: self.transmitter, contention)
        notices = NoticeBroadcast(self.revocations.blanks, anchor, lambda: standing.silenced_by)

        self.components = [
            self._beaconing,
            self.issuing,
            self._answers,
            pacer,
            self.lists,
            notices,
            joiner,
            self.inbox,
        ]
        self.handlers = {
            Kind.REQUEST: self._on_request,
            Kind.PART_QUERY: self.lists.on_part_query,
            Kind.LIST_QUERY: self.lists.on_whole_query,
            Kind.REVOKED_BACKENDS: self.lists.on_notice,
            Kind.REVOKED_BLANKS: self._on_revoked_blanks,
            Kind.TOKEN_REQUEST: self.relay.on_request,
            Kind.REPORT: self._on_report,
            Kind.CA_KEY_QUERY: self._on_key_query,
            Kind.CA_KEY: self._on_ca_key,
            Kind.MESSAGE: self.inbox.on_full,
            Kind.CHAINED_MESSAGE: self.inbox.on_chained,
            Kind.SHORT_MESSAGE: self.inbox.on_short,
            Kind.RSU_MESSAGE: self.inbox.on_rsu,
            Kind.MESSAGE_HEAD: joiner.on_head,
            Kind.MESSAGE_TAIL: joiner.on_tail,
        }

    @property
    def certificate(self) -> RsuCertificate:
        return self.standing.certificate

    @property
    def blacklist(self) -> Blacklist:
        return self.lists.blacklist

    @property
    def issued(self) -> int:
        return self.issuing.issued

    @property
    def online(self) -> bool:
        """Whether it can carry token requests. Whoever runs the machine says so."""
        return self.standing.online

    @online.setter
    def online(self, online: bool) -> None:
        self.standing.online = online

    def whereabouts(self) -> Position:
        return self.certificate.position

    def look_ahead(self, now: float) -> int:
        """None is given that the TBL cannot vouch for."""
        return max(
            0, min(self.options.max_look_ahead, self.certificate.max_reach - 1, self.lists.windows_ahead(now))
        )

    def report(self, evidence: bytes, note: str, now: Moment) -> None:
        """Records a report of its own, within the share that any one reporter has."""
        self.standing.check_can_record()
        window, payload = self.anchor.window(now.unix), report_payload(evidence, note)
        signed = sign_rsu_report(*self._signer(now.unix), window, payload, now.unix)
        if self._reports.accept(signed, now):
            self.outlet.emit(Recorded([REPORT_RECORD + signed]))

    def deliver_tokens(self, request: bytes, slices: Sequence[bytes]) -> None:
        """Takes the CA's reply to a `TokensWanted`; no slices if there was none."""
        self.relay.deliver(request, slices)

    def status(self, now: float) -> dict[str, Any]:
        silenced_by = self.standing.silenced_by
        return {
            **super().status(now),
            "role": "rsu",
            "rsu": self.certificate.number,
            "certificate_expires": self.certificate.not_after,
            "silenced_by": silenced_by.value if silenced_by else None,
            "issued": self.issued,
            "blanks": self.issuer.stock.count(self.anchor.window(now)),
            "look_ahead": self.look_ahead(now),
            "tbl": self.lists.tbl_status(now),
        }

    def _beacon(self, sealing_key: bytes, now: Moment) -> Beacon:
        # A silent RSU's clock may be wrong, so only one that beacons expires anything or rolls it forward.
        window = self.anchor.window(now.unix)
        self.blacklist.move_to(window)
        self.issuer.forget_before(window)
        spread_steps = self.issuing.demand.estimate(self.issuing.queued, now.up)
        self.contention.follow(spread_steps, now.up)
        list_digest, list_size, list_parts = self.lists.announcement(window)
        return Beacon(
            self.certificate.raw,
            sealing_key,
            int(now.unix),
            list_digest,
            list_size,
            spread_steps,
            self.look_ahead(now.unix),
            self.anchor.newest.generation,
            self.standing.can_record and self.lists.can_issue(now.unix),
            self.online,
            list_parts,
            self.issuer.stock.count(window) > 0,
        )

    def _terms(self, now: float) -> Terms:
        # A vehicle whose clock is a little ahead has already begun the next window.
        last_window = self.anchor.window(now + self.anchor.edge_skew) + self.look_ahead(now)
        least_reach = min(LEAST_REACH, self.options.max_look_ahead + 1)
        return Terms(
            now, self.anchor.window(now), last_window, least_reach, self.blacklist.look_up(last_window)
        )

    def _signer(self, now: float) -> tuple[SigningKey, RsuCertificate]:
        if reason := self.standing.why_silent(now):
            raise Refused(reason)
        if self.certificate.number in self.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        return self.key, self.certificate

    def _on_request(self, body: bytes, now: Moment) -> None:
        check_request_shape(body)
        self.issuing.admit(Request(body, *self._beaconing.opener(body[:HINT_SIZE])), now)

    def _on_report(self, body: bytes, now: Moment) -> None:
        fragment = ReportFragment.parse(body)
        sealing_key, _ = self._beaconing.opener(fragment.hint)
        self.standing.check_can_record()
        question = self._fragments.assemble(fragment)
        if question is None:
            return
        ticket = self._answers.admit(question, now.up)
        self._answers.reply(ticket, *self._take_report(question, sealing_key, now), now.up)

    def _take_report(self, question: bytes, sealing_key: SealingKey, now: Moment) -> tuple[bytes, bool]:
        """The sealed reply, and whether the report was accepted."""
        signed, reply_key = sealing_key.open(REPORT_SEAL, question)
        status = OK
        try:
            if self._reports.accept(signed, now):
                self.outlet.emit(Recorded([REPORT_RECORD + signed]))
        except Refused as refusal:
            self.drops[refusal.reason] += 1
            status = code_of(refusal.reason)
        return reply_key.seal(bytes([status]), self.random_bytes), status == OK

    def _on_key_query(self, body: bytes, now: Moment) -> None:
        key = self._ca_key(body)
        if not self._key_limit.allow(now.up):
            raise Refused(Reason.OVERLOAD)
        self.outlet.send(key)

    def _ca_key(self, query: bytes) -> bytes:
        if len(query) != 1:
            raise Refused(Reason.MALFORMED)
        if query[0] >= len(self.anchor.keys):
            raise Refused(Reason.CA_KEY_UNKNOWN)
        return frame(Kind.CA_KEY, self.anchor.keys[query[0]].raw)
