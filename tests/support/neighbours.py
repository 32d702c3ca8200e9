"""Vehicles that already hold their PCs, and a receiver whose CPU is counted, in virtual time."""

from support.air import START
from tvss.events import MessageHeard, RsuMessageHeard

PSID = 0x20


def stream_frame_of(vehicle, payload, now, psid=PSID):
    """The frame of a message that answers a beat at `now`."""
    vehicle.outbox.add(payload, now, psid, beat=now)
    [wsm] = vehicle.outbox.poll(now)
    return wsm


def delivered(station):
    return [e.message for e in station.take_events() if isinstance(e, (MessageHeard, RsuMessageHeard))]


def hear(station, *frames, now=START):
    """What a box with CPU to spare delivers of these frames."""
    for wsm in frames:
        station.receive(wsm, now)
    while station.inbox.due <= now:
        station.inbox.poll(now)
    return delivered(station)
