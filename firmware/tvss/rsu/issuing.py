"""The queue of requests: who examines each one, and what becomes of the outcomes."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import Recorded
from tvss.helper import Helper, Sharing
from tvss.rsu import tuning
from tvss.rsu.answers import Answers
from tvss.rsu.helpers import Job, Ticketed, examine_job, pack_job, read_outcomes
from tvss.rsu.pseudogen import Issuer, Outcome, Request, Terms
from tvss.rsu.standing import Standing
from tvss.transmit.contention import Demand
from tvss.wire.backhaul import REDEMPTION_RECORD
from tvss.wire.frames import HINT_SIZE


class Issuing(Sharing[Job]):
    """Examines a few requests a turn, shares the rest with its helpers, and records before it answers."""

    def __init__(
        self,
        issuer: Issuer,
        standing: Standing,
        terms: Callable[[float], Terms],
        answers: Answers,
        demand: Demand,
        outlet: Outlet,
    ) -> None:
        self.issued = 0
        self.helpers = []
        self.demand = demand
        self._issuer = issuer
        self._standing = standing
        self._terms = terms
        self._answers = answers
        self._outlet = outlet
        self._requests: list[Ticketed] = []

    @property
    def due(self) -> float:
        return -inf if self._requests or any(helper.results for helper in self.helpers) else inf

    @property
    def queued(self) -> int:
        return len(self._requests) + sum(len(job[0]) for helper in self.helpers for job in helper.out)

    def admit(self, request: Request, now: Moment) -> None:
        self._standing.check_can_record()
        if len(self._requests) >= tuning.REQUEST_QUEUE:
            raise Refused(Reason.OVERLOAD)
        self._requests.append((self._answers.admit(request.body[HINT_SIZE:], now.up), request))

    @property
    def wants_help(self) -> bool:
        return self.demand.hint_steps > 0

    def work(self, job: bytes) -> bytes:
        return examine_job(self._standing.key, self._issuer.random_bytes, job)

    def lose_helper(self, helper: Helper[Job]) -> None:
        self.helpers.remove(helper)
        self._requests[:0] = [ticketed for requests, _ in helper.out for ticketed in requests]
        self._issuer.stock.take_back([loan for _, loan in helper.out])

    def poll(self, now: Moment) -> list[bytes]:
        returned = [each for helper in self.helpers for each in helper.take()]
        if not self._standing.silenced_by:
            self._conclude(self._examine(returned, self._terms(now.unix)), now.up)
        elif dropped := sum(len(job[0]) for job, _ in returned) + len(self._take(len(self._requests))):
            self._issuer.stock.take_back([loan for (_, loan), _ in returned])
            self._outlet.drops[Reason.NOT_ISSUING] += dropped
        return []

    def record(self, outcomes: list[Outcome]) -> None:
        if records := [REDEMPTION_RECORD + raw for outcome in outcomes for raw in outcome.redemptions]:
            self._outlet.emit(Recorded(records))
        for outcome in outcomes:
            self.issued += len(outcome.issued)
            if outcome.refusals:
                self._outlet.drops.update(outcome.refusals)

    def _examine(self, returned: list[tuple[Job, bytes]], terms: Terms) -> list[tuple[bytes, Outcome]]:
        stock = self._issuer.stock
        for helper in self.helpers:
            while helper.has_room and (share := min(tuning.REQUESTS_PER_JOB, len(self._requests) // 2)):
                helper.give(*pack_job(self._take(share), self._standing.anchor, terms, stock))
        outcomes, own = [], []
        for (given, _), result in returned:
            for (ticket, request), outcome in zip(given, read_outcomes(result)):
                if outcome is not None and self._issuer.adopt(outcome.issued, terms):
                    outcomes.append((ticket, outcome))
                else:
                    own.append((ticket, request))
        if returned:
            adopted = [signed for _, outcome in outcomes for signed in outcome.blanks_used]
            stock.take_back([loan for (_, loan), _ in returned], adopted)
        if own := own + self._take(min(tuning.REQUESTS_PER_TURN, 1 + self.queued // tuning.TURNS_PER_QUEUE)):
            tickets, requests = zip(*own)
            outcomes += zip(tickets, self._issuer.examine(requests, terms))
        return outcomes

    def _take(self, count: int) -> list[Ticketed]:
        taken, self._requests = self._requests[:count], self._requests[count:]
        return taken

    def _conclude(self, outcomes: list[tuple[bytes, Outcome]], up: float) -> None:
        """Records and answers, by ticket."""
        self.record([outcome for _, outcome in outcomes])
        for ticket, outcome in outcomes:
            self._answers.reply(ticket, outcome.reply, outcome.served > 0, up)
            self.demand.note(len(outcome.issued))
