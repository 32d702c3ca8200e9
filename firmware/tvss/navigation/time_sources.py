"""Which of its clocks a vehicle believes: the system's, each GNSS receiver's, or the last that was agreed.

A source is kept as an offset, its time less the uptime `up`, which never steps. `TimeSources._merit` ranks
those that disagree. A signed beacon settles a dispute, but it only chooses: it never sets the time, so
neither a recording nor a stolen RSU can move a vehicle whose sources agree. And since a beacon can be played
late but not early, none takes the vehicle back from a time that another has confirmed.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from tvss.component import Moment
from tvss.limits import BoundedTable
from tvss.navigation.contacts import is_fresh

GPS_ERA = 1024 * 7 * 86_400  # old receivers count weeks in ten bits, and are out by this much
AGREEMENT = 1.5  # seconds; a report reaches us up to a second after the moment that it names
LATEST_REPORT = 30.0  # a receiver that is behind by less is more likely late than right
HOLDOVER = 3600.0  # how long a time is carried on by the uptime alone, if another could be right
RECEIVERS = 8
SYSTEM = "system"
CARRIED_ON = "holdover"

_AGREEMENT_REGAINED = 1.0  # less, or a clock on the verge would jump to and fro
_JITTER = 0.4
_LONGEST_STEP = 5.0  # between two reports of a clock that is running


class Credentials(NamedTuple):
    """What the vehicle's own credentials say about the time."""

    floor: float  # it has passed
    expiry: float  # of the EC
    has_pc: Callable[[float], bool]


class Source(NamedTuple):
    """One clock."""

    name: str  # SYSTEM, CARRIED_ON or a receiver's device
    offset: float
    read_at: float


def believable(gnss_time: float, floor: float) -> float | None:
    """GNSS time with week rollovers undone, or None if it is before a time that we know has passed."""
    nearest = gnss_time + GPS_ERA * round((floor - gnss_time) / GPS_ERA)
    return next((time for time in (nearest, gnss_time) if time >= floor - AGREEMENT), None)


class TimeSources:
    """Takes reports and beacons. After `choose`, the time is `offset` plus the uptime."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.follows_system = True
        self.agreeing: list[Source] = []
        self.dissenting: list[Source] = []
        self._last_reports: BoundedTable[str, float] = BoundedTable(RECEIVERS)
        self.receivers: BoundedTable[str, Source] = BoundedTable(RECEIVERS)
        self._agreed: Source | None = None
        self._confirmed_at = -inf

    def report(self, device: str, time: float, up: float) -> None:
        earlier, held = self._last_reports.get(device, -inf), self.receivers.get(device)
        self._last_reports.put(device, time)
        # One report may be an old one from a cache, so time counts only once it is seen to move.
        if 0 < time - earlier <= _LONGEST_STEP:
            offset = held.offset if held and abs(time - up - held.offset) <= _JITTER else time - up
            self.receivers.put(device, Source(device, offset, up))

    def is_confirmed(self, up: float) -> bool:
        return up - self._confirmed_at < HOLDOVER

    def rivals(self, up: float) -> list[float]:
        """The offsets that a beacon could make us change to."""
        earliest = self.offset if self.is_confirmed(up) else -inf
        return [source.offset for source in self.dissenting if source.offset > earliest]

    def beacon(self, time: float, up: float) -> None:
        """Takes the time of an authentic beacon, which is in whole seconds."""

        def error(offset: float) -> float:
            return abs(up + offset - time - 0.5)

        fitting = [offset for offset in (self.offset, *self.rivals(up)) if is_fresh(time, up + offset)]
        if not fitting:
            return
        best = min(fitting, key=error)
        # Or a receiver that slowly falls behind, and steers the system's clock, would take this along.
        if best != self.offset or error(best) <= 1 or not self.is_confirmed(up):
            self._agreed = Source(CARRIED_ON, best, up)
            self._confirmed_at = up

    def choose(self, system_time: float, up: float, credentials: Credentials) -> None:
        system = Source(SYSTEM, system_time - up, up)
        sources = [system]
        for receiver in self.receivers.values():
            if (time := believable(up + receiver.offset, credentials.floor)) is not None:
                sources.append(receiver._replace(offset=time - up))
        sources += [self._agreed] if self._agreed else []
        live = [source for source in sources if up - source.read_at < HOLDOVER]
        best = max(sources, key=lambda source: self._merit(source, live, up, credentials))
        self.follows_system = self._agree(best, system)
        self.offset = system.offset if self.follows_system else best.offset
        self.agreeing = [source for source in sources if self._agree(source, best)]
        self.dissenting = [source for source in live if source not in self.agreeing]
        witnesses = [
            one for one in self.agreeing if one.name != CARRIED_ON and up - one.read_at < _LONGEST_STEP
        ]
        if len(witnesses) > 1 and not self.is_confirmed(up):
            self._agreed = Source(CARRIED_ON, self.offset, up)

    def _merit(
        self, source: Source, live: list[Source], up: float, credentials: Credentials
    ) -> tuple[float, ...]:
        """The first difference decides."""
        system = live[0]
        lag = system.offset - source.offset
        # Sources that are only seconds apart must not trade places at the end of a window.
        roughly = up + (system if abs(lag) < LATEST_REPORT else source).offset
        return (
            up + source.offset >= credentials.floor - AGREEMENT,
            source in live,
            self._agreed is not None and self.is_confirmed(up) and self._agree(source, self._agreed),
            credentials.has_pc(roughly),
            roughly < credentials.expiry,
            sum(self._agree(source, other) for other in live),
            source.name != CARRIED_ON,
            not 0 < lag < LATEST_REPORT,
            source is not system,
        )

    def _agree(self, one: Source, other: Source) -> bool:
        return abs(one.offset - other.offset) < (AGREEMENT if self.follows_system else _AGREEMENT_REGAINED)


class ProvenTime:
    """A time that has certainly come, by which a vehicle may erase, since its clock alone may be wrong.

    Time is proven when a signed beacon agrees with the clock, and from there on by the uptime. So no step of
    the clock proves anything, however small. Nor does a beacon from the future.
    """

    def __init__(self, known_to_have_passed: float) -> None:
        self._proven = Moment(known_to_have_passed, inf)  # no uptime has been read yet

    def confirm(self, now: Moment) -> None:
        self._proven = now

    def at(self, now: Moment) -> float:
        time, up = self._proven
        self._proven = Moment(min(time + max(0.0, now.up - up), now.unix), now.up)
        return self._proven.unix
