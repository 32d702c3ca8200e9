"""Targets for the frames of streams and RSUs, for their control calls, and for the gateway's datagrams."""

from fuzz.boxes import control_calls
from support.air import body_of
from support.vectors import CREDENTIALS, SECRETS, TIME, anchor, frame_vectors
from tvss.component import Moment
from tvss.errors import Refused
from tvss.gateway.bsm import BsmIdentity
from tvss.gateway.immediate_forward import parse_datagram
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.rsu.machine import Rsu
from tvss.wire import cbor
from tvss.wire.frames import Kind
from tvss.wire.wsmp import MAX_PSID

KINDS = (Kind.CHAINED_MESSAGE, Kind.SHORT_MESSAGE, Kind.RSU_MESSAGE)
BODIES = [body_of(frame_vectors()[kind]) for kind in KINDS]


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


def datagram(data):
    try:
        psid, payload = parse_datagram(data)
    except Refused:
        return False
    assert 0 <= psid <= MAX_PSID
    rewritten = BsmIdentity(bytes).rewrite(payload) or payload
    assert (len(rewritten), rewritten[:3], rewritten[10:]) == (len(payload), payload[:3], payload[10:])
    return True


_CALLS = [
    {"call": "send", "payload": b"brake", "psid": 32, "beat": 1.5, "urgent": True},
    {"call": "stream", "interval": 100},
    {"call": "listen", "psids": [32, 130], "rsus": True, "brief": True, "backlog": 4},
    {"call": "count_drops", "drops": {"unknown_peer": 2}},
]

TARGETS = {
    "message_frames": (heard, [bytes([choice]) + body for choice, body in enumerate(BODIES)]),
    "message_calls": (control_calls, [cbor.encode({"version": 1, **call}) for call in _CALLS]),
    "datagram": (datagram, [b"Version=0.7\nPSID=0x20\nTxInterval=0\nPayload=00140812345678abcdef01\n"]),
}
