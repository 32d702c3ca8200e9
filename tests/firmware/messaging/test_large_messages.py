import os
import random

import pytest

from support.air import START, Air, body_of, flip, seeded_pki
from support.neighbours import PSID, hear
from support.vectors import CREDENTIALS, SECRETS, TIME, frame_vectors
from tvss.component import Moment
from tvss.errors import Reason
from tvss.messaging.joiner import HELD_HEADS, HOLD, Joiner
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.message import sign_rsu_message
from tvss.pki.report import MAX_EVIDENCE
from tvss.transmit.priority import is_message, kind_of
from tvss.wire.frames import MAX_BODY, MAX_BROADCAST_PAYLOAD, Kind, frame
from tvss.wire.large_frames import HEAD_ID_SIZE, HEAD_SIZE, message_frames
from tvss.wire.stream_frames import MAX_CHAINED_PAYLOAD, StreamMessage
from tvss.wire.wsmp import MAX_WSM
from tvss_lab.harness.issued import vehicles_with_pcs

MAP = random.Random(1).randbytes(MAX_BROADCAST_PAYLOAD)


class Junction:
    def __init__(self):
        pki = seeded_pki()
        self.rsu, (self.vehicle, self.listener) = pki.rsu(), vehicles_with_pcs(pki, 2)

    def frames(self, payload=MAP, sender="rsu", psid=PSID, now=START):
        getattr(self, sender).outbox.add(payload, now, psid, beat=now)
        return list(filter(is_message, getattr(self, sender).frames_to_send(now)))

    def hear(self, *frames, now=START):
        return [message.payload for message in hear(self.listener, *frames, now=now)]


@pytest.fixture
def junction():
    return Junction()


def strangers_head():
    return frame(Kind.MESSAGE_HEAD, bytes([Kind.RSU_MESSAGE]) + os.urandom(HEAD_SIZE - 1))


@pytest.mark.parametrize(
    ("sender", "psid", "in_one"), [("rsu", PSID, 1191), ("vehicle", PSID, 1085), ("vehicle", None, 1084)]
)
def test_what_fits_one_frame_takes_one_and_the_rest_two_that_fit_the_least_mtu(
    junction, sender, psid, in_one
):
    for size, count in ((in_one, 1), (in_one + 1, 2), (MAX_BROADCAST_PAYLOAD, 2)):
        frames = junction.frames(MAP[:size], sender, psid)
        [message] = hear(junction.listener, *frames)
        assert (len(frames), message.payload, message.psid) == (count, MAP[:size], psid)
        assert max(map(len, frames)) <= MAX_WSM
        assert junction.rsu.inbox.verify(message.raw, START, rsus=True).payload == MAP[:size]


def test_a_large_message_does_not_take_the_chains_turn_since_older_boxes_miss_it(junction):
    assert len(junction.frames(bytes(MAX_CHAINED_PAYLOAD + 1), "vehicle")) == 2
    assert list(map(kind_of, junction.frames(b"small", "vehicle"))) == [Kind.CHAINED_MESSAGE]


def test_a_strangers_frames_between_the_two_neither_spoil_the_message_nor_pass_for_it(junction):
    head, tail = junction.frames()
    forged_heads = [
        frame(Kind.MESSAGE_HEAD, flip(body_of(head))),
        *(strangers_head() for _ in range(HELD_HEADS - 2)),
    ]
    forged_tails = [
        frame(Kind.MESSAGE_TAIL, body_of(tail)[:HEAD_ID_SIZE] + os.urandom(200)) for _ in range(9)
    ]
    assert junction.hear(*forged_tails, head, *forged_heads, *forged_tails, tail, head, tail) == [MAP]
    drops = junction.listener.drops
    assert drops == {Reason.HEAD_MISSING: 9, Reason.MESSAGE_FORGED: 9, Reason.REPEAT: 1}


def test_two_senders_frames_may_interleave(junction):
    (first, first_end), (second, second_end) = junction.frames(), junction.frames(MAP[::-1], "vehicle")
    assert junction.hear(first, second, second_end, first_end) == [MAP[::-1], MAP]


def test_heads_are_held_in_a_bounded_table_and_for_a_short_while(junction):
    [joiner] = [each for each in junction.listener.components if isinstance(each, Joiner)]
    junction.hear(*(strangers_head() for _ in range(2 * HELD_HEADS)))
    assert (len(joiner._heads), joiner.due) == (HELD_HEADS, START + HOLD)
    joiner.poll(Moment(START + HOLD, START + HOLD))
    assert (len(joiner._heads), joiner.due) == (0, float("inf"))


def test_a_frame_that_would_cost_a_receiver_more_than_its_sender_is_malformed(junction):
    head, tail = map(body_of, junction.frames())
    nested = bytes([Kind.MESSAGE_TAIL]) + head[1:]
    junction.hear(*(frame(Kind.MESSAGE_HEAD, body) for body in (head[:200], nested, head)))
    junction.hear(frame(Kind.MESSAGE_TAIL, tail[:40]))
    assert junction.listener.drops == {Reason.MALFORMED: 3}


def test_the_longest_message_that_two_frames_can_hold_can_be_reported():
    longest = StreamMessage.parse(bytes(HEAD_SIZE - 1 + MAX_BODY - HEAD_ID_SIZE), with_chain=True)
    assert len(longest.expand(longest.sender, 0)[1]) <= MAX_EVIDENCE


def test_under_the_eus_limits_no_tail_overtakes_its_head(junction):
    junction.rsu.use_channel(congestion="etsi")
    air = Air(junction.rsu, junction.listener)
    for number in range(40):  # more than the budget, so that heads must wait
        junction.rsu.outbox.add(bytes([number]) + MAP[:1300], air.now, PSID)
        air.run(0.05)
    heads, tails = (len(air.frames(kind)) for kind in (Kind.MESSAGE_HEAD, Kind.MESSAGE_TAIL))
    assert 10 < heads < 40
    assert (heads - tails in (0, 1), junction.listener.drops[Reason.HEAD_MISSING]) == (True, 0)


def test_the_test_vectors_are_made_the_same():
    key, certificate, vectors = (
        SigningKey(SECRETS["rsu"]),
        RsuCertificate(CREDENTIALS["rsu"]),
        frame_vectors(),
    )
    signed = sign_rsu_message(key, certificate, b"map " * 300, 0x82, TIME)
    assert message_frames(Kind.RSU_MESSAGE, signed) == [
        vectors[Kind.MESSAGE_HEAD],
        vectors[Kind.MESSAGE_TAIL],
    ]
