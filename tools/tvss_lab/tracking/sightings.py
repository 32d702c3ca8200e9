"""What one trip showed to each party. Places and times are relative, so that trips can be pooled.

A road repeats at every RSU, and the protocol at every window. So a change of pseudonym is recorded from the
RSU to its south-west and from its own instant, and any two changes at one such place could have met.
"""

from __future__ import annotations

from typing import NamedTuple

from tvss_lab.tracking.roads import Place


class Sighting(NamedTuple):
    """One PC, just before or just after a change."""

    # Anyone with a receiver:
    issuer: Place
    issued: int  # the window of issue that the PC's reach implies
    beat: float  # when its messages leave, within their period
    date_lag: float  # how far its messages' dates are behind the true time
    probed_clock: float | None  # its clock's error, if forged beacons drew replies that measure it
    # The backend:
    bought_at: float
    chain: tuple[int, int]  # equal for two PCs of one change if tokens shown twice join their batches


class TopUp(NamedTuple):
    """A request for tokens, which names its vehicle to the CA."""

    rsu: Place
    window: int


class Grants(NamedTuple):
    """What one visit brought from the CA."""

    sizes: tuple[int, ...]  # in tokens, as a listener counts them by the frames' lengths
    since_last: int  # the truth: windows since this vehicle's last top-up


class Change(NamedTuple):
    """One vehicle's PCs on the two sides of a window's edge."""

    place: tuple[float, float]
    old: Sighting
    new: Sighting
    top_up: TopUp | None  # this vehicle's last, if the new PC could have been bought since


class Trip(NamedTuple):
    """One vehicle's changes, and how well it was served."""

    changes: list[Change | None]  # one for each window's edge; None if a PC was lacking on either side
    seconds: float  # from the first RSU on
    seconds_with_pc: float
    batches_chained: int  # the most that tokens shown twice have joined
    grants: Grants | None  # at its first top-up
