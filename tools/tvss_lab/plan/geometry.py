"""Places as metres from the Earth's centre, so that no map projection has an edge for a track to cross."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

EARTH_RADIUS = 6_371_000.0
LONGEST_STEP = 100.0  # metres; a longer one is cut up, so that it follows the ground

Array = NDArray[Any]


def places(latitudes: ArrayLike, longitudes: ArrayLike) -> Array:
    north, east = np.radians(latitudes), np.radians(longitudes)
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.asarray(EARTH_RADIUS * np.stack(directions, axis=-1))


def degrees(places: Array) -> Array:
    """The latitude and the longitude of each, to a tenth of a metre."""
    x, y, z = places[..., 0], places[..., 1], places[..., 2]
    both: Array = np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], axis=-1))
    return both.round(6)


def lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)))


class Drive(NamedTuple):
    """A vehicle's way from one parking to the next. It goes straight and evenly between two points."""

    times: Array
    places: Array
    steps: Array  # metres from each point to the next; NaN for a jump, whose way is unknown

    @classmethod
    def through(cls, times: Array, places: Array, steps: Array) -> Drive:
        cuts = np.where(steps > LONGEST_STEP, np.ceil(steps / LONGEST_STEP), 1).astype(int)
        if cuts.max() == 1:
            return cls(times, places, steps)
        firsts = np.append(0, cuts.cumsum())
        times_between = np.interp(np.arange(firsts[-1] + 1), firsts, times)
        between = cls(times, places, steps).at(times_between)
        between *= EARTH_RADIUS / lengths(between)[:, None]
        return cls(times_between, between, np.repeat(steps / cuts, cuts))

    @property
    def begins(self) -> float:
        return float(self.times[0])

    @property
    def ends(self) -> float:
        return float(self.times[-1])

    @property
    def odometer(self) -> Array:
        return np.append(0, np.nancumsum(self.steps))

    def at(self, times: ArrayLike) -> Array:
        moments = np.asarray(times, float)
        return np.stack([np.interp(moments, self.times, axis) for axis in self.places.T], axis=-1)

    def marks(self, metres: float) -> Array:
        """The times at which it has gone another so many metres, with its first and its last."""
        odometer = self.odometer
        passed = np.interp(np.arange(metres, odometer[-1], metres), odometer, self.times)
        return np.concatenate([self.times[:1], passed, self.times[-1:]])


class Contacts(NamedTuple):
    """The times for which a drive is in range of a pole, in the order of the poles and then of time."""

    poles: Array
    begins: Array
    ends: Array


class Poles:
    """Places that are each heard from `radius` metres."""

    def __init__(self, places: Array, radius: float) -> None:
        self.places = places.reshape(-1, 3)
        self._radius = radius
        self._tree = KDTree(self.places)

    def contacts(self, drive: Drive) -> Contacts:
        poles, steps = self._near(drive)
        start, way = drive.places[steps] - self.places[poles], np.diff(drive.places, axis=0)[steps]
        # Each step is in range for the shares of it that lie within `half` of its nearest approach.
        squared = np.maximum(np.einsum("ij,ij->i", way, way), 1e-12)
        nearest = -np.einsum("ij,ij->i", start, way) / squared
        room = self._radius**2 - lengths(start + nearest[:, None] * way) ** 2
        half = np.sqrt(np.maximum(room, 0) / squared)
        enters, leaves = (nearest - half).clip(0, 1), (nearest + half).clip(0, 1)
        poles, steps, enters, leaves = (each[enters < leaves] for each in (poles, steps, enters, leaves))
        goes_on = (np.diff(poles) == 0) & (np.diff(steps) == 1) & (leaves[:-1] == 1)
        first, last = np.append(True, ~goes_on)[: len(poles)], np.append(~goes_on, True)[: len(poles)]
        counted = np.arange(len(drive.times))
        return Contacts(
            poles[first],
            np.interp((steps + enters)[first], counted, drive.times),
            np.interp((steps + leaves)[last], counted, drive.times),
        )

    def _near(self, drive: Drive) -> tuple[Array, Array]:
        """Each pole and step that may be in range of one another."""
        known = np.flatnonzero(~np.isnan(drive.steps))
        middles = KDTree((drive.places[known] + drive.places[known + 1]) / 2, 32, False, False, False)
        reach = self._radius + drive.steps[known].max(initial=0) / 2
        pairs = middles.sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        return np.divmod(np.sort(pairs["j"] * len(drive.times) + known[pairs["i"]]), len(drive.times))
