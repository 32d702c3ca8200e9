"""Targets for the frames of streams and RSUs, for their control calls, and for the gateway's datagrams."""

import json

from fuzz.boxes import control_calls
from support.air import body_of
from support.asn1 import SAMPLES
from support.v2x import denm, geonetworking
from support.vectors import CREDENTIALS, SECRETS, TIME, anchor, frame_vectors
from tvss.component import Moment
from tvss.errors import Refused
from tvss.gateway.datagrams import parse_message, parse_report
from tvss.gateway.ids.rewriter import Rewriter
from tvss.gateway.roadside import RoadsideOnly
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.rsu.machine import Rsu
from tvss.wire import cbor
from tvss.wire.frames import Kind
from tvss.wire.large_frames import HEAD_SIZE
from tvss.wire.wsmp import MAX_PSID

KINDS = (Kind.CHAINED_MESSAGE, Kind.SHORT_MESSAGE, Kind.RSU_MESSAGE)
BODIES = [body_of(frame_vectors()[kind]) for kind in KINDS]
HALVES = b"".join(body_of(frame_vectors()[kind]) for kind in (Kind.MESSAGE_HEAD, Kind.MESSAGE_TAIL))


def heard(data):
    """A byte for the kind, and a body. Whatever is changed in it, it must not be delivered."""
    box = Rsu(anchor(), RsuCertificate(CREDENTIALS["rsu"]), SigningKey(SECRETS["rsu"]))
    box.inbox.listening = True
    choice = data[0] % len(KINDS) if data else 0
    try:
        box.handlers[KINDS[choice]](data[1:], Moment(TIME, TIME))
    except Refused:
        return False
    box.inbox.listening = False
    box.handlers[Kind.CHAINED_MESSAGE](BODIES[0], Moment(TIME, TIME))  # only for its chain
    box.inbox.poll(Moment(TIME, TIME))
    delivered = bool(box.take_events())
    assert delivered == (data[1:] == BODIES[choice])
    return delivered


def halves(data):
    """A head and its tail. Whatever is changed in them, nothing may be delivered."""
    box = Rsu(anchor(), RsuCertificate(CREDENTIALS["rsu"]), SigningKey(SECRETS["rsu"]))
    box.inbox.listening = True
    try:
        box.handlers[Kind.MESSAGE_HEAD](data[:HEAD_SIZE], Moment(TIME, TIME))
        box.handlers[Kind.MESSAGE_TAIL](data[HEAD_SIZE:], Moment(TIME, TIME))
    except Refused:
        return False
    box.inbox.poll(Moment(TIME, TIME))
    delivered = bool(box.take_events())
    assert delivered == (data == HALVES)
    return delivered


def datagram(data):
    try:
        parse_report(data)
        psid, _, schedule, _ = parse_message(data)
    except Refused:
        return False
    assert 0 <= psid <= MAX_PSID
    assert schedule is None or schedule.interval > 0
    return True


def payload(data):
    """A neighbour can sign anything, and a program can hand over anything."""
    rewriter = Rewriter(bytes)
    RoadsideOnly(frozenset({0x82, 0x89})).bars(0x24, data)
    rewritten, understood = rewriter.outward(0x24, data)
    assert len(rewritten) == len(rewriter.inward(0x24, rewritten)) == len(data)
    return understood or rewritten != data  # one with a lasting id is changed in part, and warned of


_CALLS = [
    {"call": "send", "payload": b"brake", "psid": 32, "beat": 1.5, "urgent": True},
    {"call": "stream", "interval": 100},
    {"call": "listen", "psids": [32, 130], "rsus": True, "brief": True, "backlog": 4},
    {"call": "count_drops", "drops": {"unknown_peer": 2}},
    {"call": "stream", "interval_seconds": 0.1},
    {"call": "gateway_status", "gateway": "a", "not_understood": 1, "stored": 0, "problems": {"b": "c"}},
]
_DATAGRAMS = [
    b"Version=0.7\nPSID=0x20\nTxInterval=0\nPayload=00140812345678abcdef01\nNote=fast\n",
    b"PSID=8003\nTxInterval=1\nDeliveryStart=01/15/2027, 08:00\nDeliveryStop=2027-01-16T08:00Z\nPayload=00\n",
]
_PAYLOADS = [bytes.fromhex(samples[0][0]) for samples in json.loads(SAMPLES.read_text()).values()]
_PAYLOADS = [each for each in _PAYLOADS if each[:2] != b"\0\x31"]  # a charging report is left as it is

TARGETS = {
    "message_frames": (heard, [bytes([choice]) + body for choice, body in enumerate(BODIES)]),
    "message_calls": (control_calls, [cbor.encode({"version": 1, **call}) for call in _CALLS]),
    "large_message": (halves, [HALVES]),
    "datagram": (datagram, _DATAGRAMS),
    "payload": (payload, [*_PAYLOADS, geonetworking(denm(1, 1, 1), bytes(6), 0x20)]),
}
