"""What happens to payloads, slots and beats at a change of pseudonym."""

from math import inf

import pytest

from support.air import START, Air, T, north, seeded_pki
from support.cast import refused
from support.neighbours import PSID, hear
from tvss.errors import Reason
from tvss.messaging.timing import ANSWER_TIME
from tvss.obu.machine import ObuOptions
from tvss.transmit.priority import Manner
from tvss_lab.harness.issued import vehicles_with_pcs

EDGE = START - 100 + T
BEAT = 0.1


@pytest.fixture
def vehicles():
    return vehicles_with_pcs(seeded_pki(), 21)


def on_air(air, listener):
    """(when it left, the message) for each frame."""
    return [(at, *hear(listener, wsm, now=at)) for at, _, wsm in air.capture]


def beats(vehicle, start, end):
    while start < end:
        beat = vehicle.outbox.next_beat(start, BEAT)
        start = EDGE if beat == inf else beat
        if beat < end:
            yield beat


@pytest.mark.parametrize("psid", [None, PSID])
def test_a_payload_is_signed_under_the_pc_that_accepted_it_or_counted(vehicles, psid):
    listener, dropped = vehicles.pop(), 0
    for number, vehicle in enumerate(vehicles):
        air = Air(vehicle, now=EDGE - 0.3 + number / 200)
        for _ in range(6):
            vehicle.outbox.add(vehicle.pseudonym(air.now).id, air.now, psid)
            air.run(BEAT)
        air.run(1)
        sent = on_air(air, listener)
        assert all(message.payload == message.pseudonym.id for _, message in sent)
        assert len(sent) + vehicle.drops[Reason.PSEUDONYM_CHANGED] == 6
        dropped += 6 - len(sent)
    assert 10 < dropped < 30


def test_a_payload_is_dropped_when_its_turn_comes_only_after_the_change(vehicles):
    vehicles[0].send(b"late", EDGE - 1)
    assert (vehicles[0].frames_to_send(EDGE + 1), vehicles[0].drops) == ([], {Reason.PSEUDONYM_CHANGED: 1})


def test_a_payload_is_dropped_when_its_pc_is_lost_within_the_window(vehicles):
    vehicles[0].send(b"far", START)
    vehicles[0].set_position(north(500_000))
    assert (vehicles[0].frames_to_send(START + 1), vehicles[0].drops) == ([], {Reason.NO_PSEUDONYM: 1})


def test_frames_that_the_eu_limits_hold_back_do_not_leave_after_the_change(vehicles):
    vehicle = vehicles[0]
    vehicle.use_channel(congestion="etsi")
    air = Air(vehicle, now=EDGE - 0.01)
    for payload in (b"1", b"2", b"3"):
        vehicle.outbox.add(payload, air.now, PSID, manner=Manner(urgent=True))
    air.run(1)
    assert ([at < EDGE for at, *_ in air.capture], sum(vehicle.drops.values())) == ([True], 2)


def test_a_sender_that_names_a_pc_which_has_gone_is_refused(vehicles):
    outbox, old = vehicles[0].outbox, vehicles[0].pseudonym(START).id
    for call in (outbox.add, outbox.sign):
        call(b"", START, pseudonym_id=old)
        with refused(Reason.PSEUDONYM_CHANGED):
            call(b"", EDGE, pseudonym_id=old)


@pytest.mark.parametrize("send_jitter", [0, 0.02, 0.1, 1.0])
def test_a_program_on_the_beat_waits_for_nothing_and_loses_nothing_across_a_change(send_jitter):
    listener, *senders = vehicles_with_pcs(seeded_pki(), 21, options=ObuOptions(send_jitter=send_jitter))
    for vehicle in senders:
        air, answered = Air(vehicle, now=EDGE - 1.3), []
        for beat in beats(vehicle, air.now, EDGE + 1.3):
            air.run(beat + 0.9 * ANSWER_TIME - air.now)
            vehicle.outbox.add(b"", air.now, PSID, vehicle.pseudonym(beat).id, beat)
            answered.append(air.now)
        air.run(0)
        sent = on_air(air, listener)
        assert [at for at, _ in sent] == answered
        assert len({message.pseudonym.id for _, message in sent}) == 2


def test_a_late_answer_waits_for_the_next_slot_unless_its_pseudonym_has_none(vehicles):
    vehicle = vehicles[0]
    beat = vehicle.outbox.next_beat(START, BEAT)
    vehicle.outbox.add(b"", beat + 2 * ANSWER_TIME, PSID, beat=beat)
    assert vehicle.frames_to_send(beat + 2 * ANSWER_TIME) == []
    assert vehicle.outbox.due == pytest.approx(beat + BEAT, abs=1e-5)
    assert len(vehicle.frames_to_send(beat + 1)) == 1
    vehicle.outbox.add(b"", EDGE - 1e-4, PSID, beat=EDGE - BEAT)
    assert len(vehicle.frames_to_send(EDGE - 1e-4)) == 1


def test_slots_open_and_close_by_the_masked_clock_so_the_change_shows_no_more_than_the_dates_do(vehicles):
    listener = vehicles.pop()
    for vehicle in vehicles:
        air = Air(vehicle, now=EDGE - 0.4)
        for count in range(80):
            vehicle.send(b"%d" % count, air.now)
            air.run(0.01)
        dates = {message.time - EDGE for _, message in on_air(air, listener)}
        old, new = (sorted(date for date in dates if (date >= 0) == after) for after in (False, True))
        assert -2 * BEAT - 0.002 < old[-1] < -BEAT
        assert new[0] < BEAT
        assert new[1] - new[0] == pytest.approx(BEAT, abs=0.002)  # the first was not moved up to the edge


@pytest.mark.parametrize("now", [START, EDGE - 0.0025])
def test_a_payload_that_is_sent_again_at_once_is_no_replay_and_is_dated_within_its_window(vehicles, now):
    [sender] = vehicles_with_pcs(seeded_pki(), 1, options=ObuOptions(send_jitter=0))
    for _ in range(5):
        sender.send(b"same", now)
    assert len(hear(vehicles[1], *sender.frames_to_send(now), now=now)) == (5 if now == START else 2)
    assert set(vehicles[1].drops) <= {Reason.REPEAT}
