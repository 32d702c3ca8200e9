import pytest

from support.air import START, body_of, flip, north, seeded_pki
from support.cast import refused
from support.neighbours import hear
from tvss.errors import Reason
from tvss.pki.message import Claims, RsuMessage, sign_rsu_message
from tvss.transmit.priority import is_message
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD, Kind, frame


class Junction:
    def __init__(self):
        self.pki = seeded_pki()
        self.rsu, self.vehicle = self.pki.rsu(), self.pki.obu()
        self.outbox = self.rsu.outbox

    def frame(self, payload=b"red", psid=0x82):
        self.outbox.add(payload, START, psid)
        [wsm] = filter(is_message, self.rsu.frames_to_send(START))
        return wsm


@pytest.fixture
def junction():
    return Junction()


@pytest.mark.parametrize("psid", [0, 0x82, None])
def test_a_vehicle_with_no_pc_hears_an_rsu_as_an_rsu(junction, psid):
    [message] = hear(junction.vehicle, junction.frame(bytes(1191), psid))
    assert isinstance(message, RsuMessage)
    assert (len(message.payload), message.psid, message.rsu.number) == (1191, psid, 1)


@pytest.mark.parametrize(
    "why",
    [
        "rsu_revoked",
        "rsu_distant",
        "no_position",
        "message_stale",
        "message_forged",
        "certificate_forged",
        "certificate_expired",
    ],
)
def test_a_bad_one_is_counted_under_its_own_reason(junction, why):
    vehicle, body = junction.vehicle, body_of(junction.frame())
    now = {"message_stale": START + 11, "certificate_expired": junction.rsu.certificate.not_after}.get(
        why, START
    )
    if why == "rsu_revoked":
        vehicle.verifier.revocations.rsus[1] = 2**31
    elif why == "rsu_distant":
        vehicle.set_position(north(2100))
    elif why == "no_position":
        vehicle.navigator.last_position = None
    elif why.endswith("forged"):
        body = flip(body, -65 if why == "message_forged" else 100)
    assert hear(vehicle, frame(Kind.RSU_MESSAGE, body), now=now) == []
    assert vehicle.drops == {Reason(why): 1}


def test_no_vehicle_can_sign_as_the_rsu_that_issued_its_pc(junction):
    forged = sign_rsu_message(junction.vehicle.wallet.key, junction.rsu.certificate, b"green", 0x82, START)
    assert hear(junction.vehicle, frame(Kind.RSU_MESSAGE, forged)) == []
    assert junction.vehicle.drops == {Reason.MESSAGE_FORGED: 1}


def test_it_is_never_taken_for_a_vehicles_message_in_any_frame(junction):
    body = body_of(junction.frame(bytes(300)))
    kinds = (Kind.MESSAGE, Kind.CHAINED_MESSAGE, Kind.SHORT_MESSAGE)
    assert hear(junction.vehicle, *(frame(kind, body) for kind in kinds)) == []
    with refused(Reason.UNKNOWN_VERSION):
        junction.vehicle.verify(body, START)
    with refused(Reason.UNKNOWN_VERSION):
        Claims.of_rsu(b"\1" + body[1:])


def test_it_is_not_verified_for_listeners_who_want_only_vehicles(junction):
    junction.vehicle.inbox.from_rsus = False
    assert (hear(junction.vehicle, junction.frame()), junction.vehicle.drops) == ([], {Reason.OVERHEARD: 1})


def test_an_rsu_refuses_to_send_what_nobody_would_accept(junction):
    with refused(Reason.TOO_LONG):
        junction.outbox.add(bytes(MAX_BROADCAST_PAYLOAD + 1), START)
    with refused(Reason.CERTIFICATE_EXPIRED):
        junction.outbox.add(b"", junction.rsu.certificate.not_after)
    junction.rsu.verifier.revocations.rsus[1] = 2**31
    with refused(Reason.RSU_REVOKED):
        junction.outbox.add(b"", START)


def test_an_rsu_that_its_backend_has_called_revoked_sends_nothing(junction):
    junction.rsu.standing.revoked = True
    with refused(Reason.RSU_REVOKED):
        junction.outbox.add(b"green", START)


def test_a_payload_that_is_sent_again_at_once_is_no_replay(junction):
    assert len(hear(junction.vehicle, junction.frame(), junction.frame())) == 2
