"""What one trip showed to each party. Places and times are relative, so that trips can be pooled.

A road repeats at every RSU, and the protocol at every window. So a change of pseudonym is recorded from the
RSU to its south-west and from its own instant, and any two changes at one such place could have met.
"""

from __future__ import annotations

from typing import NamedTuple

from tvss_lab.tracking.roads import Place


class Sale(NamedTuple):
    """Where and when a token was spent."""

    rsu: Place
    time: float
    readable: bool  # the backend can tell from its record which PC was bought
    zone: Place | None = None  # the RSU's, once `scenes.gather` has laid zones over the road


class Sighting(NamedTuple):
    """One PC, just before or just after a change."""

    # Anyone with a receiver:
    issuer: Place | None  # the RSU that its issuer's certificate names; None for a blank
    issued: int  # the window of issue that its reach implies
    epochs: tuple[int, int]  # in which that certificate begins and ends, counted from the PC's own
    blank: tuple[bytes, ...]  # the fields that differ from one blank to the next
    beat: float  # when its messages leave, within their period
    date_lag: float  # how far its messages' dates are behind the true time
    probed_clock: float | None  # its clock's error, if forged beacons drew replies that measure it
    # Whoever has followed the vehicle so far, and remembers:
    next_sale: Sale | None  # at which it bought the PC that comes after this one
    # The backend:
    recorded: Sale | None  # if it can read a record of this PC
    chain: (
        tuple[int, int, int] | None
    )  # equal for two PCs of one change if tokens shown twice join their batches
    # The CA:
    traced: Place  # the RSU behind its issuer's certificate
    owner: int | None  # the vehicle, if the PC repeats a part of its token
    # The truth, which no clue reads. A receiver learns only the zone that it lies in.
    seller: Place
    zone: Place | None = None


class Motion(NamedTuple):
    """How a vehicle moves through a change of pseudonym."""

    heading: Place  # a unit vector
    speed: float
    silence: float  # from the old PC's last message to the new one's first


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

    id: tuple[int, int]  # the vehicle's number, and the new PC's window
    place: tuple[float, float]
    old: Sighting
    new: Sighting
    top_up: TopUp | None  # this vehicle's last, if the new PC could have been bought since
    motion: Motion


class Trip(NamedTuple):
    """One vehicle's changes, and how well it was served."""

    changes: list[Change | None]  # one for each window's edge; None if a PC was lacking on either side
    seconds: float  # from the first RSU on
    seconds_with_pc: float
    batches_chained: int  # the most that tokens shown twice have joined
    grants: Grants | None  # at its first top-up
