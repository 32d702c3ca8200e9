"""When a vehicle calls an online RSU, which one, and when it hangs up. Times are uptimes, in seconds.

A *round* offers the call to each RSU in turn, until one has met the need. A pause follows one that fails.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from tvss.component import Component, Moment, Outlet
from tvss.limits import RateLimit
from tvss.transmit.backoff import Jitter

LOOK_AGAIN = 0.5  # for a network, a position or the right time. It sends nothing
FIRST_PAUSE = 1.0
LONGEST_PAUSE = 30.0  # while no RSU answers
LONGEST_PAUSE_WHEN_REFUSED = 600.0
FRESH_STARTS = 8  # in a row: a modem that comes up changes its link, its addresses and its routes
REPEAT_AFTER = 1.0  # TCP loses nothing, so only an RSU that was too busy needs to be asked again
QUIET = 2.0  # longer than a vehicle waits between two of its questions
PATIENCE = 4.0  # with an RSU that sends only beacons
LONGEST_CALL = 30.0


class Need(NamedTuple):
    """Something that is worth a call."""

    what: object  # equal for as long as it is the same need
    at: float
    is_errand: bool  # then one round is enough
    expects_no: bool = False  # then one round is enough if an RSU answered in it


class Dial(NamedTuple):
    """An event: connect to the first of these that answers. They count from 0, in the config's order."""

    rsus: list[int]


class Say(NamedTuple):
    """An event: send this frame on the line."""

    wsm: bytes


class HangUp(NamedTuple):
    """An event: close the line."""


class _Call:
    """An open line."""

    def __init__(self, rsu: int, now: float) -> None:
        self.rsu = rsu
        self.began = self.heard_at = self.spoke_at = now
        self.said: dict[bytes, float] = {}

    @property
    def ends(self) -> float:
        quiet = max(self.heard_at, self.spoke_at) + QUIET
        return min(quiet, self.heard_at + PATIENCE, self.began + LONGEST_CALL)


class Calls(Component):
    """Each `Dial` must be answered, by `connected`, `unanswered` or `has_no_network`."""

    due = -inf

    def __init__(
        self,
        rsus: int,
        needs: Callable[[Moment], list[Need]],
        radio_goes_first: Callable[[float], bool],
        on_end: Callable[[], None],
        jitter: Jitter,
        outlet: Outlet,
    ) -> None:
        self.made = 0
        self.faults: dict[int, str] = {}  # by RSU, since a need was last met
        self.is_failing = False  # a whole round has brought no PC
        self._order = list(range(rsus))
        self._needs = needs
        self._radio_goes_first = radio_goes_first
        self._on_end = on_end
        self._jitter = jitter
        self._outlet = outlet
        self._need: Need | None = None  # of the round that is under way
        self._untried: list[int] = []
        self._is_dialling = self._dials_again = self._was_answered = False
        self._fresh_starts = RateLimit(1 / LONGEST_PAUSE, FRESH_STARTS)
        self._call: _Call | None = None
        self._ended: tuple[int, str] | None = None
        self._pause = FIRST_PAUSE
        self._paused_until: dict[object, float] = {}  # by need

    @property
    def rsu(self) -> int | None:
        return self._call.rsu if self._call else None

    def connected(self, rsu: int, now: float) -> None:
        self._is_dialling, self._was_answered, self._call = False, True, _Call(rsu, now)
        self.made += 1
        self.due = -inf

    def unanswered(self, faults: dict[int, str]) -> None:
        self._untried = self._untried if self._dials_again else []
        self._is_dialling, self.due = False, -inf
        self.faults.update(faults)

    def has_no_network(self, now: float) -> None:
        """That is no RSU's fault, and trying costs nothing, so it does not back off."""
        if self._need:
            self._paused_until[self._need.what] = now + LOOK_AGAIN
        self._is_dialling, self._need, self._pause, self.due = False, None, FIRST_PAUSE, -inf

    def network_changed(self, now: float) -> None:
        """RSUs that did not answer may do so now. A restless network must not undo the backing off."""
        is_waiting = self._is_dialling or max(self._paused_until.values(), default=-inf) > now
        if is_waiting and not self._was_answered and self._fresh_starts.allow(now):
            self._paused_until, self._pause, self.due = {}, FIRST_PAUSE, -inf
            self._dials_again = self._is_dialling

    def heard(self, now: float) -> None:
        if self._call:
            self._call.heard_at = now

    def say(self, wsm: bytes, gist: bytes, now: float) -> None:
        """Frames with one `gist` ask the same thing."""
        call = self._call
        if call and now - call.said.get(gist, -inf) >= REPEAT_AFTER:
            call.said[gist] = call.spoke_at = now
            self._outlet.emit(Say(wsm))

    def hang_up(self, fault: str = "") -> None:
        """The fault counts only if the need is still there."""
        if self._call:
            self._ended, self._call, self.due = (self._call.rsu, fault), None, -inf
            self._on_end()
            self._outlet.emit(HangUp())

    def poll(self, now: Moment) -> list[bytes]:
        call = self._call
        if call and (now.up >= call.ends or self._radio_goes_first(now.up)):
            self.hang_up("it did not give what was asked" if now.up >= call.ends else "")
        if self._call:
            self.due = min(self._call.ends, now.up + LOOK_AGAIN)
        elif self._is_dialling:
            self.due = inf
        else:
            self._decide(self._needs(now), now.up)
        return []

    def _decide(self, needs: list[Need], now: float) -> None:
        if self._need:
            same = [need for need in needs if need.what == self._need.what]
            self._review_round(same[0] if same else self._need, bool(same), now)
        self._paused_until = {need.what: self._paused_until.get(need.what, -inf) for need in needs}
        self.is_failing &= any(not need.is_errand and need.at <= now for need in needs)
        when = {need: max(need.at, self._paused_until[need.what]) for need in needs}
        need = next((need for need in needs if when[need] <= now), None)
        if need is None or self._radio_goes_first(now):
            self._need = None
            self.due = max(now + LOOK_AGAIN / 2, min(when.values(), default=inf))
            return
        if self._need is None or self._need.what != need.what:
            self._untried, self._was_answered = list(self._order), False
        self._need, self._is_dialling, self._dials_again, self.due = need, True, False, inf
        self._outlet.emit(Dial(list(self._untried)))

    def _review_round(self, need: Need, remains: bool, now: float) -> None:
        ended, self._ended = self._ended, None
        if ended and not remains:  # it goes first from now on, so that few RSUs learn our address
            self._order.sort(key=lambda rsu: rsu != ended[0])
            self._pause, self.faults = FIRST_PAUSE, {}
        elif ended and ended[1]:
            self._untried.remove(ended[0])
            self.faults[ended[0]] = ended[1]
        if remains and not self._untried:
            longest = LONGEST_PAUSE_WHEN_REFUSED if self._was_answered else LONGEST_PAUSE
            is_over = need.is_errand or (need.expects_no and self._was_answered)
            pause = inf if is_over else self._jitter.about(min(self._pause, longest))
            self._paused_until[need.what] = now + pause
            self._pause = min(2 * self._pause, LONGEST_PAUSE_WHEN_REFUSED)
            self._need, self.is_failing = None, self.is_failing or not need.is_errand
