"""What each party can compare between an old PC and a new one. The learner finds out what a clue is worth."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

from tvss_lab.tracking.roads import WINDOW, Place, Road
from tvss_lab.tracking.sightings import Sighting

Clue = Callable[[Sighting, Sighting, Road], Hashable]

FAR = 6  # RSUs apart; no further distance is told from this
BEAT = 0.1


def rsus_apart(a: Place | None, b: Place | None, road: Road) -> int | None:
    if a is None or b is None:
        return None
    return min(FAR, (abs(a[0] - b[0]) + abs(a[1] - b[1])) // road.spacing)


def _magnitude(seconds: float) -> int:
    return int(abs(seconds) * 2000).bit_length()


# In a PC and its issuer's certificate.


def issuer(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return rsus_apart(old.issuer, new.issuer, road)


def window_of_issue(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.issued, new.issued


def issuer_and_window(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return issuer(old, new, road), window_of_issue(old, new, road)


def zones(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.zone, new.zone


def epochs(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.epochs, new.epochs


def shared_fields(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return tuple([a == b for a, b in zip(old.blank, new.blank)])


# In the timing of frames.


def beat(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return _magnitude((old.beat - new.beat + BEAT / 2) % BEAT - BEAT / 2)


def date_lag(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return _magnitude(old.date_lag - new.date_lag)


def probed_clock(old: Sighting, new: Sighting, road: Road) -> Hashable:
    if old.probed_clock is None or new.probed_clock is None:
        return None
    return _magnitude(old.probed_clock - new.probed_clock)


# With memory: does the new PC fit the sale at which the old one's vehicle bought its next?


def remembered_rsu(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.next_sale and rsus_apart(old.next_sale.rsu, new.issuer, road)


def remembered_zone(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.next_sale and old.next_sale.zone == new.zone


def remembered_window(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.next_sale and (old.next_sale.time // WINDOW, new.issued, new.epochs)


# In the backend's records.


def shared_tokens(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.chain and new.chain and old.chain == new.chain


def travel_time(old: Sighting, new: Sighting, road: Road) -> Hashable:
    if old.recorded is None or new.recorded is None:
        return None
    minutes = math.floor((new.recorded.time - old.recorded.time) / 60)
    return rsus_apart(old.recorded.rsu, new.recorded.rsu, road), minutes


def timed_sale(old: Sighting, new: Sighting, road: Road) -> Hashable:
    """A record arrived as the vehicle passed an RSU. If it can be read, it names the next PC."""
    remembered, recorded = old.next_sale, new.recorded
    if remembered is None or recorded is None:
        return remembered and remembered.readable
    return remembered.readable, remembered.rsu == recorded.rsu and abs(remembered.time - recorded.time) < 1


# With the CA's keys.


def same_owner(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.owner is not None and old.owner == new.owner


def traced_issuer(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return rsus_apart(old.traced, new.traced, road)


def traced_sale(old: Sighting, new: Sighting, road: Road) -> Hashable:
    return old.next_sale and rsus_apart(old.next_sale.rsu, new.traced, road)


_TIMING = (beat, date_lag, probed_clock)
_WINDOWS = (window_of_issue, remembered_window)
_ZONES = (zones, epochs, remembered_zone)

FORGETFUL_LISTENER = (issuer, window_of_issue, issuer_and_window, zones, epochs, shared_fields, *_TIMING)
LISTENER = (*FORGETFUL_LISTENER, remembered_rsu, remembered_zone, remembered_window)
BACKEND = (*LISTENER, shared_tokens, travel_time, timed_sale)
# With no receiver the CA meets no PC at all. It is handed each one without its issuer's certificate.
CA_ALONE = (window_of_issue, same_owner)
CA = (*LISTENER, same_owner, traced_issuer, traced_sale)

# What a listener is left with if PCs hid a field. This shows what each gives away.
IF_HIDDEN = {
    "window of issue": (issuer, remembered_rsu, *_ZONES, *_TIMING),
    "issuer": (*_WINDOWS, *_TIMING),
    "both": _TIMING,
    "all but zone and epoch": (*_ZONES, *_TIMING),
}
