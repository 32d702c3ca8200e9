"""An RSU that also serves vehicles over IP, with the same issuer, TBL, lists and records.

What a line is sent goes to that line alone. It has no part in the radio's queue, answer cache, load hint or
airtime, so strangers on the network can fill none of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import inf

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.limits import RateLimit
from tvss.pki.sealing import tag_of
from tvss.revocation.broadcast import Edition
from tvss.revocation.legacy import whole_list_asked_of
from tvss.rsu.lines import Line, Lines
from tvss.rsu.machine import Rsu
from tvss.rsu.pseudogen import Request
from tvss.rsu.relay import TokenRelay
from tvss.wire.exchange import check_request_shape
from tvss.wire.frames import HINT_SIZE, Beacon, Kind, ReportFragment, encode_answers, frame
from tvss.wire.list_frames import PartIndex, PartQuery, index_id

RELAYS_PER_SECOND, RELAY_BURST = 10.0, 16  # for all lines together: a small part of what the backend allows


class OnlineRsu(Rsu):
    """Call `serve_lines` once a turn's frames have gone on the air, and handle its events before sending."""

    _line_beacon: tuple[Beacon, bytes] | None = None

    @cached_property
    def lines(self) -> Lines:
        return Lines(
            {
                Kind.REQUEST: self._on_line_request,
                Kind.PART_QUERY: self._on_line_part_query,
                Kind.LIST_QUERY: self._on_line_whole_query,
                Kind.TOKEN_REQUEST: self._on_line_token_request,
                Kind.REPORT: self._on_line_report,
                Kind.CA_KEY_QUERY: lambda line, body, now: self.lines.send(line, self._ca_key(body)),
                Kind.CA_KEY: lambda line, body, now: self._on_ca_key(body, now),
            },
            lambda stream, turn: stream.frame(turn, self.certificate.number, self.key),
            self._beacon_for_lines,
            self.outlet,
        )

    @cached_property
    def _relay_limit(self) -> RateLimit:
        return RateLimit(RELAYS_PER_SECOND, RELAY_BURST)

    @property
    def lines_due(self) -> float:
        return inf if self.issuing.queued else self.lines.due

    def open_line(self, network: object, now: float) -> Line:
        """`network` is whatever tells one party's lines from another's."""
        self.lines.add(line := Line(network, TokenRelay(self.standing, self.outlet), now))
        return line

    def greet(self, line: Line) -> None:
        notices = [frame(Kind.REVOKED_BLANKS, notice) for notice in self.revocations.blanks.notices]
        if self.lists.notice:
            notices.append(frame(Kind.REVOKED_BACKENDS, self.lists.notice))
        self.lines.greet(line, notices)

    def serve_lines(self, now: Moment) -> None:
        if now.up >= self.lines_due:
            self.lines.take_turn(now)

    def deliver_tokens(self, request: bytes, slices: Sequence[bytes]) -> None:
        super().deliver_tokens(request, slices)
        for line in self.lines.open:
            line.relay.deliver(request, slices)
            while line.relay.wanted:
                self.lines.send(line, line.relay.next_frame(self._now))

    def _beacon_for_lines(self) -> bytes | None:
        if self._beaconing.beacon is None:
            return None
        beacon = self._beaconing.beacon._replace(spread_steps=0)
        if self._line_beacon is None or self._line_beacon[0] != beacon:
            self._line_beacon = beacon, beacon.encode(self.key)
        return self._line_beacon[1]

    def _answer(self, line: Line, question: bytes, reply: bytes) -> None:
        self.lines.send(line, *encode_answers([(tag_of(question), reply)]))

    def _on_line_request(self, line: Line, body: bytes, now: Moment) -> None:
        check_request_shape(body)
        request = Request(body, *self._beaconing.opener(body[:HINT_SIZE]))
        self.standing.check_can_record()
        [outcome] = self.issuer.examine([request], self._terms(now.unix))
        self.issuing.record([outcome])
        if outcome.reply:
            self._answer(line, body[HINT_SIZE:], outcome.reply)
        if outcome.is_hostile:
            self.lines.end(line)

    def _on_line_report(self, line: Line, body: bytes, now: Moment) -> None:
        fragment = ReportFragment.parse(body)
        sealing_key, _ = self._beaconing.opener(fragment.hint)
        self.standing.check_can_record()
        if question := line.fragments.assemble(fragment):
            self._answer(line, question, self._take_report(question, sealing_key, now)[0])

    def _on_line_token_request(self, line: Line, body: bytes, now: Moment) -> None:
        if not self._relay_limit.ready(now.up):
            raise Refused(Reason.OVERLOAD)
        line.relay.on_request(body, now)
        self._relay_limit.spend(1)

    def _on_line_part_query(self, line: Line, body: bytes, now: Moment) -> None:
        query, edition = PartQuery.parse(body), self._edition(now)
        if query.index_id == index_id(edition.index):
            line.ask(part for part, missing in zip(edition.parts, query.missing) if missing)
        elif edition.parts:
            index = PartIndex(
                self.certificate.number, edition.whole.coded.digest, int(now.unix), edition.index
            )
            self.lines.send(line, index.encode(self.key))

    def _on_line_whole_query(self, line: Line, body: bytes, now: Moment) -> None:
        edition = self._edition(now)
        if whole_list_asked_of(self.certificate.number, body) == edition.whole.coded.digest:
            line.ask([edition.whole])

    def _edition(self, now: Moment) -> Edition:
        edition = self.lists.broadcast.on_air(self.anchor.window(now.unix))
        if edition is None:
            raise Refused(Reason.OVERHEARD)
        return edition
