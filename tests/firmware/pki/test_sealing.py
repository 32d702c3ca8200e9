import pytest

from support.air import flip
from support.cast import refused
from tvss.errors import Reason
from tvss.pki.crypto import label
from tvss.pki.sealing import NONCE_SIZE, QUESTION_OVERHEAD, REPLY_OVERHEAD

CONTEXT = label("test")


def test_only_the_recipient_opens_a_question_and_only_for_its_purpose(cast):
    recipient = cast.sealing_key()
    question, _ = cast.sealing_key().ask(recipient.public, CONTEXT, b"who?")
    assert len(question) == QUESTION_OVERHEAD + 4
    assert recipient.open(CONTEXT, question)[0] == b"who?"
    with refused(Reason.BAD_SEAL):
        cast.sealing_key().open(CONTEXT, question)
    with refused(Reason.BAD_SEAL):
        recipient.open(label("other"), question)


def test_no_changed_question_opens_not_even_by_the_bit_that_x25519_ignores(cast):
    recipient = cast.sealing_key()
    question, _ = cast.sealing_key().ask(recipient.public, CONTEXT, b"who?")
    top_bit = question[:31] + bytes([question[31] ^ 0x80]) + question[32:]
    for changed in [top_bit, *(flip(question, at) for at in range(len(question)))]:
        with refused(Reason.BAD_SEAL):
            recipient.open(CONTEXT, changed)


def test_replies_to_a_replayed_question_never_share_a_nonce(cast):
    recipient, asker = cast.sealing_key(), cast.sealing_key()
    question, reply_key = asker.ask(recipient.public, CONTEXT, b"who?")
    replies = [recipient.open(CONTEXT, question)[1].seal(b"me", cast.random) for _ in range(50)]
    assert len({reply[:NONCE_SIZE] for reply in replies}) == 50
    assert {(reply_key.open(reply), len(reply)) for reply in replies} == {(b"me", REPLY_OVERHEAD + 2)}
    assert asker.reply_key(recipient.public, CONTEXT).open(replies[0]) == b"me"


def test_a_question_cannot_be_played_back_as_its_reply(cast):
    question, reply_key = cast.sealing_key().ask(cast.sealing_key().public, CONTEXT, b"who?")
    with refused(Reason.BAD_SEAL):
        reply_key.open(bytes(NONCE_SIZE) + question[32:])


@pytest.mark.parametrize("point", [bytes(32), b"\1" + bytes(31), b"\xec" + b"\xff" * 30 + b"\x7f"])
def test_a_point_of_small_order_is_refused_both_ways(cast, point):
    with refused(Reason.BAD_SEAL):
        cast.sealing_key().ask(point, CONTEXT, b"secret")
    with refused(Reason.BAD_SEAL):
        cast.sealing_key().open(CONTEXT, point + bytes(16))
