import random

import pytest

from support.air import START, body_of, flip, seeded_pki
from support.cast import refused
from support.neighbours import PSID, hear, stream_frame_of
from tvss.errors import Reason
from tvss.messaging import inbox
from tvss.pki.message import TYPE_LABEL, Verifier, typed
from tvss.revocation.held import Revocations
from tvss.transmit.priority import Manner, kind_of
from tvss.wire.frames import Kind, frame
from tvss.wire.stream_frames import MAX_CHAINED_PAYLOAD
from tvss_lab.harness.issued import vehicles_with_pcs

PAYLOAD = bytes(100)


@pytest.fixture
def pair():
    return vehicles_with_pcs(seeded_pki(), 2)


def stream(vehicle, count, start=START):
    return [stream_frame_of(vehicle, b"%d" % n, start + n / 10) for n in range(count)]


def stranger(number):
    return frame(Kind.SHORT_MESSAGE, number.to_bytes(8, "big") + bytes(72))


def test_the_chain_goes_first_and_then_with_every_fifth_message(pair):
    frames = stream(pair[0], 11)
    assert [n for n, wsm in enumerate(frames) if kind_of(wsm) == Kind.CHAINED_MESSAGE] == [0, 5, 10]
    heard = [message for n, wsm in enumerate(frames) for message in hear(pair[1], wsm, now=START + n / 10)]
    assert [(message.psid, message.payload) for message in heard] == [(PSID, b"%d" % n) for n in range(11)]


@pytest.mark.parametrize("arrivals_per_second", [0, 3, 15, 300])
def test_a_10_hz_sender_averages_at_most_150_bytes_of_overhead_however_neighbours_come_and_go(
    pair, arrivals_per_second
):
    sender, chance, sizes = pair[0], random.Random(0), []
    sender.inbox.listening = False
    neighbours = list(range(150))
    for beat in range(200):
        now = START + beat / 10
        for _ in range(int(arrivals_per_second / 10 + chance.random())):
            neighbours = [*neighbours[1:], neighbours[-1] + 1]
        hear(sender, *map(stranger, neighbours), now=now)
        sizes.append(len(stream_frame_of(sender, PAYLOAD, now)) - len(PAYLOAD))  # WSMP's header included
    assert sum(sizes) / len(sizes) <= 150


@pytest.mark.parametrize("listening", [True, False])
def test_a_new_neighbour_brings_the_chain_forward_and_a_known_one_does_not(pair, listening):
    sender = pair[0]
    sender.inbox.listening = listening
    kinds = []
    for beat, neighbours in enumerate(([], [], [1], [1], [1], [1], [1, 2])):
        hear(sender, *map(stranger, neighbours), now=START + beat / 10 - 0.01)
        kinds.append(kind_of(stream_frame_of(sender, b"", START + beat / 10)))
    assert [beat for beat, kind in enumerate(kinds) if kind == Kind.CHAINED_MESSAGE] == [0, 2, 6]


def test_an_early_chain_does_not_tell_what_was_heard_under_the_last_pseudonym():
    kinds = []
    for tagged in (True, False):
        [sender] = vehicles_with_pcs(seeded_pki(), 1)
        edge = sender.anchor.start_of(sender.anchor.window(START) + 1)
        stream(sender, 2, edge - 1)
        hear(sender, *[stranger(7)] * tagged, now=edge - 0.5)
        stream(sender, 2, edge + 0.2)
        hear(sender, stranger(7), now=edge + 0.35)
        kinds.append(kind_of(stream_frame_of(sender, b"", edge + 0.4)))
    assert kinds == [Kind.CHAINED_MESSAGE] * 2


def test_short_messages_wait_for_their_chain_and_then_come_in_order(pair):
    frames = stream(pair[0], 6)
    assert hear(pair[1], *frames[2:5], now=START + 0.4) == []
    assert [message.payload for message in hear(pair[1], frames[5], now=START + 0.5)] == [
        b"2",
        b"3",
        b"4",
        b"5",
    ]


def test_they_wait_only_briefly_and_only_so_many(pair):
    receiver = pair[1]
    hear(receiver, *map(stranger, range(inbox.HELD_MESSAGES + 10)))
    assert receiver.drops == {Reason.CHAIN_UNKNOWN: 10}
    hear(receiver, now=START + inbox.HOLD)
    assert receiver.drops == {Reason.CHAIN_UNKNOWN: inbox.HELD_MESSAGES + 10}


def test_made_up_senders_push_out_no_chain_that_has_signed_and_silent_ones_are_forgotten(pair):
    first, second, third = stream(pair[0], 3)
    hear(pair[1], first)
    assert len(hear(pair[1], *map(stranger, range(3000)), second)) == 1
    hear(pair[1], now=START + inbox.MEMORY)
    assert hear(pair[1], third, now=START + inbox.MEMORY) == []


def test_a_short_message_is_evidence_that_stands_alone(pair):
    *_, short = hear(pair[1], *stream(pair[0], 2))
    evidence = Verifier(pair[1].anchor, Revocations()).authenticate(short.raw)
    assert (evidence.psid, evidence.payload, evidence.pseudonym.id) == (
        PSID,
        b"1",
        pair[0].pseudonym(START).id,
    )
    pair[1].report(short.raw, "")


def test_the_time_the_type_and_the_payload_are_all_signed(pair):
    first, short = stream(pair[0], 2)
    hear(pair[1], first)
    assert hear(pair[1], *(frame(Kind.SHORT_MESSAGE, flip(body_of(short), at)) for at in (11, 15, 16))) == []
    assert pair[1].drops == {Reason.MESSAGE_FORGED: 3}


def test_a_message_is_delivered_once_in_whatever_forms_it_is_replayed(pair):
    [wsm] = stream(pair[0], 1)
    [message] = hear(pair[1], wsm, wsm)
    assert hear(pair[1], wsm, frame(Kind.MESSAGE, message.raw)) == []
    assert pair[1].drops == {Reason.REPEAT: 3}


def test_a_revoked_senders_short_messages_are_refused_though_its_chain_is_known(pair):
    first, short = stream(pair[0], 2)
    hear(pair[1], first)
    pair[1].verifier.revocations.rsus[pair[0].pseudonym(START).issuer.number] = 2**31
    assert (hear(pair[1], short), pair[1].drops) == ([], {Reason.RSU_REVOKED: 1})


def test_an_untyped_payload_cannot_pass_for_a_typed_one(pair):
    for call in (pair[0].send, pair[0].sign):
        with refused(Reason.MALFORMED):
            call(typed(PSID, b"brake"), START)
    [message] = hear(pair[1], stream_frame_of(pair[0], TYPE_LABEL, START))
    assert message.payload == TYPE_LABEL


def test_the_longest_payload_fits_with_its_chain(pair):
    [message] = hear(pair[1], stream_frame_of(pair[0], bytes(MAX_CHAINED_PAYLOAD), START))
    assert len(message.payload) == MAX_CHAINED_PAYLOAD


def test_an_urgent_message_leaves_at_once_with_its_chain_past_a_full_queue(pair):
    sender = pair[0]
    stream(sender, 1)
    with refused(Reason.OVERLOAD):
        while True:
            sender.send(b"", START + 0.001)
    sender.outbox.add(b"crash", START + 0.001, PSID, manner=Manner(urgent=True))
    [wsm] = sender.frames_to_send(START + 0.001)
    assert wsm.manner.urgent
    assert [message.payload for message in hear(pair[1], wsm)] == [b"crash"]


def test_only_the_types_that_are_listened_for_are_verified_but_any_brings_the_chain(pair):
    other, wanted = stream_frame_of(pair[0], b"", START, 1), stream_frame_of(pair[0], b"yes", START, 2)
    pair[1].inbox.psids = {2}
    forged = frame(Kind.MESSAGE, flip(pair[0].sign(b"", START)))
    assert [message.payload for message in hear(pair[1], other, forged, wanted)] == [b"yes"]
    assert pair[1].drops == {Reason.OVERHEARD: 2}
