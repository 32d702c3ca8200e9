"""Checks a capture against ETSI EN 302 571, clause 4.2.10.2. It shares no code with the firmware."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from tvss_lab.road.air import Transmission

LONGEST_FRAME = 0.004
SHORTEST_GAP = 0.025
AIRTIME_IN_A_SECOND = 0.03
BUSY = 0.62  # from this channel load on, the gap grows with the frame before it


def breaches(
    capture: Iterable[Transmission], load: Callable[[int, float], float] = lambda radio, time: 0.0
) -> Iterator[tuple[Transmission, str]]:
    """Each frame that breaks a limit, and which. `load` is what a radio had last measured at a time."""
    for radio, group in itertools.groupby(
        sorted(capture, key=attrgetter("radio", "start")), attrgetter("radio")
    ):
        frames = list(group)
        for number, sent in enumerate(frames):
            if sent.seconds > LONGEST_FRAME:
                yield sent, "too long"
            second_begins = sent.start + sent.seconds - 1
            used = (min(f.seconds, f.start + f.seconds - second_begins) for f in frames[: number + 1])
            if sum(seconds for seconds in used if seconds > 0) > AIRTIME_IN_A_SECOND:
                yield sent, "duty cycle"
            if number:
                last, busy = frames[number - 1], load(radio, sent.start)
                gap = min(1.0, last.seconds * (4000 * (busy - BUSY) / busy - 1)) if busy >= BUSY else 0.0
                if sent.start - last.start - last.seconds < max(SHORTEST_GAP, gap):
                    yield sent, "too soon"
