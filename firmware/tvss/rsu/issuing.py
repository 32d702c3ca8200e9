"""The queue of requests: who examines each one, and what becomes of the outcomes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import inf

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import Recorded
from tvss.rsu import tuning
from tvss.rsu.answers import Answers
from tvss.rsu.helpers import Helper, Ticketed
from tvss.rsu.load import Load
from tvss.rsu.pseudogen import Issuer, Outcome, Request, Terms
from tvss.rsu.standing import Standing
from tvss.rsu.stock import Signed
from tvss.wire.backhaul import REDEMPTION_RECORD
from tvss.wire.frames import HINT_SIZE


class Issuing(Component):
    """Examines a few requests a turn, shares the rest with its helpers, and records before it answers."""

    def __init__(
        self,
        issuer: Issuer,
        standing: Standing,
        terms: Callable[[float], Terms],
        answers: Answers,
        load: Load,
        outlet: Outlet,
    ) -> None:
        self.issued = 0
        self.helpers: list[Helper] = []
        self.load = load
        self._issuer = issuer
        self._standing = standing
        self._terms = terms
        self._answers = answers
        self._outlet = outlet
        self._requests: list[Ticketed] = []

    @property
    def due(self) -> float:
        return -inf if self._requests or any(helper.has_results for helper in self.helpers) else inf

    @property
    def queued(self) -> int:
        return len(self._requests) + sum(helper.holds for helper in self.helpers)

    def admit(self, request: Request, now: Moment) -> None:
        self._standing.check_can_record()
        if len(self._requests) >= tuning.REQUEST_QUEUE:
            raise Refused(Reason.OVERLOAD)
        self._requests.append((self._answers.admit(request.body[HINT_SIZE:], now.up), request))

    def lose_helper(self, helper: Helper) -> None:
        self.helpers.remove(helper)
        self._requests[:0] = helper.abandon()
        self._issuer.stock.take_back(helper.take_loans())

    def poll(self, now: Moment) -> list[bytes]:
        returned = [each for helper in self.helpers for each in helper.take()]
        if not self._standing.silenced_by:
            self._conclude(self._examine(returned, self._terms(now.unix)), now.up)
        elif dropped := len(returned) + len(self._take(len(self._requests))):
            self._take_back_loans()
            self._outlet.drops[Reason.NOT_ISSUING] += dropped
        return []

    def _examine(
        self, returned: list[tuple[Ticketed, Outcome | None]], terms: Terms
    ) -> list[tuple[bytes, Outcome]]:
        for helper in self.helpers:
            while helper.has_room and (share := min(tuning.REQUESTS_PER_JOB, len(self._requests) // 2)):
                helper.give(self._take(share), self._standing.anchor, terms, self._issuer.stock)
        outcomes, own = [], []
        for (ticket, request), outcome in returned:
            if outcome is not None and self._issuer.adopt(outcome.issued, terms):
                outcomes.append((ticket, outcome))
            else:
                own.append((ticket, request))
        if returned:
            self._take_back_loans(signed for _, outcome in outcomes for signed in outcome.blanks_used)
        if own := own + self._take(tuning.REQUESTS_PER_TURN):
            tickets, requests = zip(*own)
            outcomes += zip(tickets, self._issuer.examine(requests, terms))
        return outcomes

    def _take_back_loans(self, adopted: Iterable[Signed] = ()) -> None:
        self._issuer.stock.take_back(
            [loan for helper in self.helpers for loan in helper.take_loans()], adopted
        )

    def _take(self, count: int) -> list[Ticketed]:
        taken, self._requests = self._requests[:count], self._requests[count:]
        return taken

    def _conclude(self, outcomes: list[tuple[bytes, Outcome]], up: float) -> None:
        """Records and answers, by ticket."""
        if records := [REDEMPTION_RECORD + raw for _, outcome in outcomes for raw in outcome.redemptions]:
            self._outlet.emit(Recorded(records))
        vehicles_served = 0
        for ticket, outcome in outcomes:
            self._answers.reply(ticket, outcome.reply, outcome.served > 0, up)
            if outcome.refusals:
                self._outlet.drops.update(outcome.refusals)
            if outcome.issued:
                self.issued += len(outcome.issued)
                vehicles_served += 1
        self.load.note(vehicles_served, up)
