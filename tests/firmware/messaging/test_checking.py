"""Whatever a helper does or fails to do, a box delivers what it would alone, and in the same order."""

import pytest

from support.air import START, flip, seeded_pki
from support.neighbours import delivered, hear, stream_frame_of
from tvss.errors import Reason
from tvss.helper import Helper
from tvss.messaging.checking import PATIENCE
from tvss.revocation.pcrl import WholeList
from tvss_lab.harness.issued import vehicles_with_pcs

COUNT = 30


class Box:
    """A vehicle that knows two senders, with a helper that works only when it is told to."""

    def __init__(self):
        self.pki = seeded_pki()
        self.obu, *self.senders = vehicles_with_pcs(self.pki, 3, 1)
        hear(self.obu, *(stream_frame_of(sender, b"hello", START) for sender in self.senders))
        self.jobs, self.checking = [], self.obu.inbox.checking
        self.helper = Helper(self.jobs.append)
        self.checking.helpers.append(self.helper)
        self.frames = [stream_frame_of(self.senders[n % 2], b"%d" % n, START) for n in range(COUNT)]

    def hear(self, frames):
        for wsm in frames:
            self.obu.receive(wsm, START)
        return self.turns()

    def turns(self, now=START):
        while self.obu.next_timer() <= now or self.obu.inbox.due <= now:
            self.obu.frames_to_send(now)
        return [int(message.payload) for message in delivered(self.obu)]

    def work(self):
        while self.jobs:
            self.helper.results.append(self.checking.work(self.jobs.pop(0)))


@pytest.fixture
def box():
    return Box()


def test_what_the_box_verifies_itself_waits_for_what_its_helper_took_earlier(box):
    assert box.hear(box.frames) == []
    assert 0 < sum(len(lot.checks) for lot in box.helper.out) < COUNT
    box.work()
    assert box.turns() == list(range(COUNT))


def test_a_turn_checks_only_one_of_the_chains_that_the_box_has_forgotten(box):
    """As at a vehicle's first beacon, when its request must not wait for every neighbour's certificates."""
    box.obu.verifier.forget()
    for wsm in box.frames:
        box.obu.receive(wsm, START)
    before = box.obu.verifier.chains_checked
    box.obu.frames_to_send(START)
    assert box.obu.verifier.chains_checked == before + 1


def test_a_helper_that_dies_loses_no_message(box):
    box.hear(box.frames)
    box.checking.lose_helper(box.helper)
    assert box.turns() == list(range(COUNT))


def test_a_helper_that_stalls_is_not_waited_for_and_its_late_word_changes_nothing(box):
    box.hear(box.frames)
    assert box.turns(START + PATIENCE) == list(range(COUNT))
    box.work()
    assert box.turns(START + PATIENCE) == []
    assert box.helper.has_room


@pytest.mark.parametrize("dies", [False, True])
def test_a_forgery_and_a_repeat_that_went_to_a_helper_are_refused(box, dies):
    box.hear([box.frames[0], flip(box.frames[1], -1), box.frames[0], box.frames[2]])
    box.checking.lose_helper(box.helper) if dies else box.work()
    assert box.turns() == [0, 2]
    assert box.obu.drops == {Reason.MESSAGE_FORGED: 1, Reason.REPEAT: 1}


def test_a_revoked_sender_is_refused_before_any_helper_sees_it(box):
    box.obu.revocations.add(WholeList(box.pki.pcrl(pseudonyms=[box.senders[1].pseudonym(START)])), 1)
    heard = box.hear(box.frames[:4])
    box.work()
    assert heard + box.turns() == [0, 2]
    assert box.obu.drops == {Reason.PC_REVOKED: 2}


@pytest.mark.parametrize(("seconds_each", "wants_help"), [(0.0001, False), (0.004, True)])
def test_only_a_box_that_gets_no_pause_wants_help(box, seconds_each, wants_help):
    box.checking.lose_helper(box.helper)
    now, wanted = START, []
    box.checking.lacks_pc = lambda _: True  # so that each turn verifies one
    for wsm in box.frames:
        box.obu.receive(wsm, now)
    while box.obu.inbox.due <= now:
        box.obu.frames_to_send(now)
        wanted.append(box.checking.wants_help)
        now += seconds_each * len(delivered(box.obu))
    assert any(wanted) == wants_help
    assert not box.checking.wants_help
