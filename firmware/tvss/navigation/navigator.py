"""Gives an OBU its time and position from receivers that may lie, with its beacons and PCs as witnesses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from tvss.navigation.contacts import Contacts
from tvss.navigation.position_sources import PositionSources
from tvss.navigation.time_sources import CARRIED_ON, SYSTEM, Credentials, TimeSources
from tvss.pki.anchor import Anchor
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import SQUARE_RADIUS, Position, distance

AREA_SIZE = 1_000_000  # 0.1 degree, in a position's units
_REVIEW = 0.5  # seconds that a choice stands, with no news
_STEP = 0.1  # of the system's clock, which counts as news


class Fix(NamedTuple):
    """One receiver's word."""

    device: str
    position: Position
    time: float | None
    speed: float | None  # m/s


def area_of(position: Position) -> Position:
    """The centre of its square: enough to judge a PC's area by, and too coarse to show a street."""
    return Position(*(round(angle / AREA_SIZE) * AREA_SIZE for angle in position))


class Navigator:
    """`system_time` is what the system's clock says, and `up` the uptime at that moment."""

    def __init__(
        self,
        anchor: Anchor,
        contacts: Contacts,
        credentials: Callable[[], Credentials],
        pseudonym: Callable[[float], Pseudonym | None],
    ) -> None:
        self.clocks = TimeSources()
        self.places = PositionSources()
        self.last_position: Position | None = None
        self._anchor = anchor
        self._contacts = contacts
        self._credentials = credentials
        self._pseudonym = pseudonym
        self._chosen_at = -inf
        self._system_offset = 0.0

    def set_position(self, position: Position | None) -> None:
        """None when there is no fresh fix. Messages then go by the last one, but no token is spent."""
        self._contacts.move_to(position)
        self.last_position = position or self.last_position

    def recall(
        self,
        area: Position | None,
        held: Mapping[int, Pseudonym],
        now: float,
        bought_at: Position | None = None,
    ) -> None:
        """Until the first fix, messages are judged from the stored area, or where the last PC was bought."""
        if held:
            last = held[max(held)]
            seller = (last.issuer.is_blank and bought_at) or last.issuer.position
            # The RSU's position is the more exact nearby, and a PC that still runs must stay usable.
            if (
                area is None
                or distance(area, seller) <= SQUARE_RADIUS
                or (last.window >= self._anchor.window(now) and not last.covers(area, self._anchor))
            ):
                area = seller
        self.last_position = area  # at which no token is spent

    def take(self, fix: Fix, up: float) -> None:
        self.places.report(fix.device, fix.position, fix.speed, up)
        if fix.time is not None:
            self.clocks.report(fix.device, fix.time, up)
        self._chosen_at = -inf

    def now(self, system_time: float, up: float) -> float:
        """The time, having brought the OBU's position up to date too. It is cheap while nothing is new."""
        stepped = abs(system_time - up - self._system_offset) > _STEP
        if stepped or self._contacts.witness or up - self._chosen_at > _REVIEW:
            self._choose(system_time, up)
        return system_time if self.clocks.follows_system else up + self.clocks.offset

    @property
    def time_source(self) -> str:
        names = {source.name for source in self.clocks.agreeing}
        return "gpsd" if names - {SYSTEM, CARRIED_ON} else SYSTEM if SYSTEM in names else CARRIED_ON

    def time_dispute(self) -> str | None:
        """With no figure in it, so that it is logged once."""
        names = [source.name for source in self.clocks.dissenting if source.name != CARRIED_ON]
        if not names:
            return None
        whose = " and ".join("the system's clock" if name == SYSTEM else name for name in names)
        cure = "see `chronyc sources`" if names == [SYSTEM] else "check the receiver's date and baud rate"
        if self.clocks.is_confirmed(self._chosen_at):
            return f"the time of {whose} is not used, since signed beacons confirm another; {cure}"
        return f"the time of {whose} differs from the one in use, and no beacon has settled it yet; {cure}"

    def position_dispute(self) -> str | None:
        if not self.places.doubted:
            return None
        whose = " and ".join(track.device for track in self.places.doubted)
        return f"the position of {whose} is not used, since the vehicle cannot be there; check that receiver"

    def _choose(self, system_time: float, up: float) -> None:
        contacts, clocks, places = self._contacts, self.clocks, self.places
        if contacts.witness:
            (time, rsu), contacts.witness = contacts.witness, None
            clocks.beacon(time, up)
            places.beacon(rsu, up)
        clocks.choose(system_time, up, self._credentials())
        pseudonym = self._pseudonym(up + clocks.offset)
        places.choose(up, lambda position: pseudonym is None or pseudonym.covers(position, self._anchor))
        self.set_position(places.current.position if places.current else None)
        contacts.rival_clocks = [offset - clocks.offset for offset in clocks.rivals(up)]
        contacts.rival_positions = [track.position for track in places.rivals]
        self._chosen_at, self._system_offset = up, system_time - up
