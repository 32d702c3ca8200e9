"""What the road's vehicles got, and what it cost the neighbours."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from tvss.events import ListMerged, PartMerged, PseudonymsIssued
from tvss_lab.evaluate.our_trials import BATCH
from tvss_lab.road.air import Deliveries


@dataclass
class Passage:
    """One vehicle's pass. Times are seconds from coming into range, and None is never."""

    begins: float  # by the scene's clock
    contact: float
    first_beacon: float | None = None
    pc: float | None = None
    look_ahead: float | None = None
    whole_list: float | None = None
    parts: dict[int, float] = field(default_factory=dict)  # the list's, by rank: 0 is the nearest
    windows: set[int] = field(default_factory=set)  # of its PCs
    sent: Counter[str] = field(default_factory=Counter)  # its frames, and the RSU's in its contact, by kind
    arrived: Counter[str] = field(default_factory=Counter)  # those that the other box's radio heard

    @property
    def ends(self) -> float:
        return self.begins + self.contact

    def is_in_range(self, now: float) -> bool:
        return self.begins <= now <= self.ends

    def note(self, event: object, window: int, now: float) -> None:
        elapsed = now - self.begins
        if isinstance(event, PartMerged):
            self.parts.setdefault(event.rank, elapsed)
        elif isinstance(event, ListMerged) and self.whole_list is None:
            self.whole_list = elapsed
        elif isinstance(event, PseudonymsIssued):
            self.windows.update(pseudonym.window for pseudonym in event.pseudonyms)
            if window in self.windows and self.pc is None:
                self.pc = elapsed
            if len(self.windows) == BATCH and self.look_ahead is None:
                self.look_ahead = elapsed


@dataclass
class Outcome:
    """What one scene gave. Its first vehicle is the listener."""

    passages: list[Passage]
    every_sender: float | None = None  # under overload: the listener has had a message from each
    without_rsu: Deliveries = field(default_factory=Deliveries)
    in_contact: Deliveries = field(default_factory=Deliveries)  # with arrivals: all the time
    in_transfer: Deliveries = field(default_factory=Deliveries)  # while more than beacons were being sent
    channel_load: float = 0.0  # at the RSU, before it came on the air
    listener: Counter[str] = field(default_factory=Counter)  # messages `heard` by the radio, and `verified`
    sent: Counter[str] = field(default_factory=Counter)  # the boxes' frames, by kind
    lost_in_box: Counter[str] = field(default_factory=Counter)
    eu_breaches: Counter[str] = field(default_factory=Counter)  # by any radio, in a capture of the scene
