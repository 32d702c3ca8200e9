"""Which of its receivers' positions a vehicle believes. Times are uptimes, `up`, which never step.

Fixes that a vehicle could have driven between make a track, and the vehicle stays with its track. A position
that it cannot have reached is doubted: no token is spent on its word, and the PC stays usable. A jump is
believed only when it has outlasted the track before it, and never against a PC's area or a recent beacon.
Where two receivers have always disagreed, a signed beacon from near one of them decides.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.limits import BoundedTable
from tvss.navigation.time_sources import RECEIVERS
from tvss.pki.region import IMPOSSIBLE_SPEED, RADIO_RANGE, Position, distance

FIX_LIFETIME = 5.0  # seconds
FIX_ERROR = 250.0  # metres: reflections in a street, or reports that come in a burst
LONGEST_GAP = 2 * FIX_LIFETIME  # within one track
LONGEST_DOUBT = 60.0  # of a jump that only an earlier track speaks against
CONFIRMATION_LIFETIME = 600.0


class Track:
    """One receiver's unbroken run of fixes, of which only the last is kept."""

    def __init__(self, device: str, position: Position, up: float, jumped: bool) -> None:
        self.device = device
        self.position = position
        self.speed: float | None = None
        self.began = self.fixed_at = up
        self.jumped = jumped
        self.confirmed_at = -inf

    @property
    def duration(self) -> float:
        return self.fixed_at - self.began

    def reaches(self, position: Position, up: float) -> bool:
        return distance(self.position, position) <= FIX_ERROR + IMPOSSIBLE_SPEED * abs(up - self.fixed_at)

    def is_confirmed(self, up: float) -> bool:
        return up - self.confirmed_at < CONFIRMATION_LIFETIME


class PositionSources:
    """Takes fixes and beacons. After `choose`, `current` is the track to go by, if it has a fresh fix."""

    def __init__(self) -> None:
        self.current: Track | None = None
        self.doubted: list[Track] = []
        self.rivals: list[Track] = []  # those of them that a beacon could make us change to
        self._tracks: BoundedTable[str, Track] = BoundedTable(RECEIVERS)
        self._believed: Track | None = None

    def report(self, device: str, position: Position, speed: float | None, up: float) -> None:
        track = self._tracks.get(device)
        jumped = track is not None and not track.reaches(position, up)
        if track is None or jumped or up - track.fixed_at > LONGEST_GAP:
            track = Track(device, position, up, jumped)
            self._tracks.put(device, track)
        track.position, track.speed, track.fixed_at = position, speed, up

    def beacon(self, rsu: Position, up: float) -> None:
        """Takes the certified position of an RSU whose fresh beacon has been heard."""
        near = [
            track
            for track in (self.current, *self._fresh(up))
            if track
            and (track in self.rivals or track not in self.doubted)
            and distance(track.position, rsu) <= RADIO_RANGE
        ]
        for track in near:
            track.confirmed_at = up
        if near:
            self._believed = near[0]

    def choose(self, up: float, within_pc_area: Callable[[Position], bool]) -> None:
        fresh = self._fresh(up)
        if self._believed not in fresh:
            self._believed = self._successor(fresh, up, within_pc_area) or self._believed
        believed = self._believed
        self.current = believed if believed and up - believed.fixed_at < FIX_LIFETIME else None
        self.doubted = [
            track
            for track in fresh
            if not (self.current and self.current.reaches(track.position, track.fixed_at))
        ]
        self.rivals = [
            track
            for track in self.doubted
            if believed in fresh
            and within_pc_area(track.position)
            and (not track.jumped or track.duration > LONGEST_DOUBT)
            and (not believed.is_confirmed(up) or track.confirmed_at >= believed.confirmed_at)
        ]

    def _fresh(self, up: float) -> list[Track]:
        fresh = [track for track in self._tracks.values() if up - track.fixed_at < FIX_LIFETIME]
        return sorted(fresh, key=lambda track: track.began)

    def _successor(
        self, fresh: list[Track], up: float, within_pc_area: Callable[[Position], bool]
    ) -> Track | None:
        old, possible = self._believed, [track for track in fresh if within_pc_area(track.position)]
        if old is None:
            return next(iter(possible), None)
        for track in possible:
            if old.reaches(track.position, track.fixed_at):
                if track.fixed_at - old.fixed_at <= LONGEST_GAP and track not in self.doubted:
                    track.began, track.confirmed_at, track.jumped = old.began, old.confirmed_at, old.jumped
                return track
        needed = inf if old.is_confirmed(up) else min(old.duration, LONGEST_DOUBT)
        return next((track for track in possible if track.duration > needed), None)
