"""Vehicles that already hold their PCs, and a receiver whose CPU is counted, in virtual time."""

from support.air import START
from tvss.component import Moment
from tvss.events import MessageHeard

PSID = 0x20


def stream_frame_of(vehicle, payload, now, psid=PSID):
    """The frame of a message that answers a beat at `now`."""
    vehicle.outbox.add(payload, now, psid, beat=now)
    [wsm] = vehicle.outbox.poll(Moment(now, now))
    return wsm


def delivered(station):
    return [e.message for e in station.take_events() if isinstance(e, MessageHeard)]


def hear(station, *frames, now=START):
    """What a box with CPU to spare delivers of these frames."""
    for wsm in frames:
        station.receive(wsm, now)
    while station.inbox.due <= now:
        station.inbox.poll(Moment(now, now))
    return delivered(station)
