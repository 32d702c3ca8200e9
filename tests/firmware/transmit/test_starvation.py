"""Under the EU's limits every sort of message gets its turn, or its program learns that it did not."""

import pytest

from support.air import START, Air, seeded_pki
from support.cast import refused
from support.neighbours import PSID
from tvss.errors import Reason
from tvss.obu.machine import ObuOptions
from tvss.transmit.limited import WAITING_MESSAGES
from tvss.transmit.priority import Manner, is_message
from tvss.wire.frames import Kind


def messages_of(air, station):
    return [wsm for _, sender, wsm in air.capture if sender is station and is_message(wsm)]


def limited_rsu(pki):
    rsu = pki.rsu()
    rsu.use_channel(congestion="etsi")
    return rsu


@pytest.fixture
def unheard():
    """A vehicle with its PC for now asks for later ones, at an RSU that cannot hear it."""
    pki = seeded_pki()
    obu = pki.obu(options=ObuOptions(look_ahead=0))
    Air(pki.rsu(), obu).run(0.1)
    obu.requester.look_ahead = 2
    obu.use_channel(congestion="etsi")
    air = Air(limited_rsu(pki), obu, now=START + 10)
    air.blocks = lambda sender, receiver, wsm: sender is obu
    return air, obu


def stream(air, station, beats, size=100):
    for beat in range(beats):
        station.outbox.add(bytes([beat]) * size, air.now, PSID, beat=air.now)
        air.run(0.1)


def test_retries_for_later_pcs_leave_room_for_safety_messages(unheard):
    air, obu = unheard
    stream(air, obu, 30)
    assert air.frames(Kind.REQUEST, obu)
    assert len(messages_of(air, obu)) >= 29


def test_on_a_congested_channel_requests_get_one_frame_in_four(unheard):
    air, obu = unheard
    obu.transmitter.load.measured = 0.7
    stream(air, obu, 60)
    requests, messages = len(air.frames(Kind.REQUEST, obu)), len(messages_of(air, obu))
    assert 0.15 < requests / (requests + messages) < 0.3


def test_a_burst_of_one_offs_goes_whole_and_in_order_and_stops_no_stream():
    rsu = limited_rsu(seeded_pki())
    air = Air(rsu)
    air.run(1)
    burst = [b"advice %02d" % number * 12 for number in range(12)]
    for payload in burst:
        rsu.outbox.add(payload, air.now, PSID)
    stream(air, rsu, 15)
    sent = messages_of(air, rsu)
    assert [payload for wsm in sent for payload in burst if payload in wsm] == burst
    assert len(sent) == len(burst) + 15


def test_a_crowds_answers_do_not_silence_an_rsus_stream():
    pki = seeded_pki()
    rsu = limited_rsu(pki)
    air = Air(rsu)
    for beat in range(12):
        air.stations[1:] = [pki.obu(tokens=1) for _ in range(12)]
        rsu.outbox.add(bytes([beat]) * 100, air.now, PSID, beat=air.now)
        air.run(0.1)
    assert rsu.issued > 40
    assert len(messages_of(air, rsu)) >= 8


@pytest.mark.parametrize(("lifetime", "sent"), [(0.3, False), (None, True)])
def test_a_one_off_waits_for_as_long_as_its_program_chose_and_is_then_counted(lifetime, sent):
    rsu = limited_rsu(seeded_pki())
    air = Air(rsu)
    for number in range(20):
        rsu.outbox.add(bytes([number]), air.now, PSID)
    rsu.outbox.add(b"the last", air.now, PSID, manner=Manner(lifetime=lifetime))
    air.run(3)
    assert any(b"the last" in wsm for wsm in messages_of(air, rsu)) == sent
    assert rsu.drops[Reason.MESSAGE_EXPIRED] == (not sent)


def test_a_message_for_which_there_is_no_room_is_refused_to_its_program():
    rsu = limited_rsu(seeded_pki())
    for number in range(WAITING_MESSAGES):
        rsu.outbox.add(bytes([number]), START, PSID)
    with refused(Reason.OVERLOAD):
        rsu.outbox.add(b"one more", START, PSID)
