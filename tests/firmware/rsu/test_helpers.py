"""Whatever a helper brings back, the RSU answers and records as it would alone."""

import os

import pytest

from support.air import START, T, body_of, records_in, seeded_pki
from support.spending import Spender, of_kind
from tvss.errors import Reason, Refused
from tvss.helper import Helper
from tvss.pki.crypto import SigningKey
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.status_codes import OK, reason_of
from tvss.rsu.helpers import examine_job
from tvss.wire.exchange import open_verdicts
from tvss.wire.frames import Kind, parse_answers


class Crowd:
    """An RSU whose helper works only when it is told to."""

    def __init__(self):
        self.pki = seeded_pki()
        self.rsu, self.batches = self.pki.rsu(), []
        self.spender, self.helper = Spender(self.rsu, START), Helper(self.batches.append)
        self.rsu.issuing.helpers.append(self.helper)
        self.frames = []

    def claim(self, wallet=None, ahead=0, **wrong):
        return self.spender.claim(wallet or self.pki.enrol_vehicle(4), self.pki.window + ahead, **wrong)

    def ask(self, *claims):
        wsm, reply_key = self.spender.request(*claims)
        self.rsu.receive(wsm, START)
        return body_of(wsm)[4:12], reply_key, len(claims)

    def ask_of_helper(self, *claims):
        """The first of two requests goes to the helper."""
        asked = self.ask(*claims)
        self.ask(self.claim())
        self.turn()
        assert len(self.batches) == 1
        assert self.verdicts(asked) is None
        return asked

    def turn(self, now=START):
        self.frames += self.rsu.frames_to_send(now) + self.rsu.frames_to_send(now + 0.01)

    def work(self, now=START):
        while self.batches:
            self.helper.results.append(examine_job(self.rsu.key, os.urandom, self.batches.pop(0)))
        assert self.rsu.next_timer() <= now + 0.01
        self.turn(now)

    def raw_verdicts(self, asked):
        tag, reply_key, claims = asked
        replies = dict(
            pair for wsm in of_kind(Kind.ANSWERS, self.frames) for pair in parse_answers(body_of(wsm))
        )
        return open_verdicts(reply_key, replies[tag], claims) if tag in replies else None

    def verdicts(self, asked):
        raw = self.raw_verdicts(asked)
        return raw and ["pc" if status == OK else reason_of(status).value for status, _, _ in raw]

    def reaches_recorded(self, claim):
        records = [Redemption.parse(record[1:]) for record in records_in(self.rsu.take_events())]
        return [each.reach for each in records if each.claim.token.id == claim.token.id]


@pytest.fixture
def crowd():
    return Crowd()


def test_a_helpers_pc_is_sound_and_recorded_and_costs_the_rsu_no_second_look(crowd, monkeypatch):
    claim = crowd.claim(ahead=1)
    asked = crowd.ask_of_helper(claim)
    monkeypatch.setattr(crowd.rsu.issuer, "examine", pytest.fail)
    crowd.work()
    [(_, reach, signature)] = crowd.raw_verdicts(asked)
    pseudonym = Pseudonym(
        claim.pc_id, claim.public, claim.token.window, reach, signature, crowd.rsu.certificate
    )
    pseudonym.verify(crowd.rsu.anchor)
    assert (crowd.reaches_recorded(claim), crowd.rsu.issued) == ([reach], 2)


def test_a_lone_request_is_not_sent_away(crowd):
    asked = crowd.ask(crowd.claim())
    crowd.turn()
    assert (crowd.verdicts(asked), crowd.batches) == (["pc"], [])


def test_a_token_that_is_revoked_while_the_helper_has_it_is_refused(crowd):
    wallet = crowd.pki.enrol_vehicle(4)
    asked = crowd.ask_of_helper(claim := crowd.claim(wallet))
    crowd.rsu.blacklist.add(crowd.pki.tbl_entry(wallet, crowd.pki.window))
    crowd.work()
    assert (crowd.verdicts(asked), crowd.reaches_recorded(claim)) == (["token_blacklisted"], [])


def test_nothing_is_adopted_for_a_window_that_the_tbl_no_longer_vouches_for(crowd, monkeypatch):
    def unindexed(window, token_id):
        raise Refused(Reason.NOT_ISSUING)

    asked = crowd.ask_of_helper(crowd.claim())
    monkeypatch.setattr(crowd.rsu.blacklist, "look_up", lambda through: unindexed)
    crowd.work()
    assert crowd.verdicts(asked) == ["not_issuing"]


def test_a_token_whose_window_ends_while_the_helper_has_it_is_refused(crowd):
    asked = crowd.ask_of_helper(crowd.claim())
    crowd.work(START + T)
    assert crowd.verdicts(asked) == ["token_expired"]


@pytest.mark.parametrize("helper_is_first", [True, False])
def test_a_second_key_is_caught_whichever_core_saw_the_first(crowd, helper_is_first):
    wallet = crowd.pki.enrol_vehicle(4)
    away = crowd.ask_of_helper(claim := crowd.claim(wallet))
    if helper_is_first:
        crowd.work()
    here = crowd.ask(crowd.claim(wallet, public=SigningKey(bytes(32)).public))
    crowd.turn()
    if not helper_is_first:
        crowd.work()
    first, second = (away, here) if helper_is_first else (here, away)
    assert (crowd.verdicts(first), crowd.verdicts(second)) == (["pc"], ["token_reused"])
    assert [bool(reach) for reach in crowd.reaches_recorded(claim)] == [True, False]


@pytest.mark.parametrize("public", [None, SigningKey(bytes(32)).public], ids=["same key", "second key"])
def test_a_token_that_comes_twice_in_one_batch_is_refused_twice_if_it_is_revoked(crowd, public):
    wallet = crowd.pki.enrol_vehicle(4)
    first, second = crowd.ask(crowd.claim(wallet)), crowd.ask(crowd.claim(wallet, public=public))
    crowd.rsu.blacklist.add(crowd.pki.tbl_entry(wallet, crowd.pki.window))
    for _ in range(2):
        crowd.ask(crowd.claim())
    crowd.turn()
    crowd.work()
    assert crowd.verdicts(first) == crowd.verdicts(second) == ["token_blacklisted"]


def test_refusals_come_back_with_their_reasons(crowd):
    stolen = crowd.ask_of_helper(crowd.claim(holder=SigningKey(bytes(32))))
    crowd.work()
    mixed = crowd.ask_of_helper(crowd.claim(), crowd.claim(holder=SigningKey(bytes(32))))
    crowd.work()
    assert (crowd.verdicts(stolen), crowd.verdicts(mixed)) == (["token_stolen"], ["pc", "token_stolen"])
    assert crowd.rsu.drops[Reason.TOKEN_STOLEN] == 2


def test_an_rsu_that_has_fallen_silent_issues_nothing_that_comes_back(crowd):
    asked = crowd.ask_of_helper(claim := crowd.claim())
    crowd.rsu.standing.revoked = True
    crowd.work(START + 1)
    assert (crowd.verdicts(asked), crowd.reaches_recorded(claim)) == (None, [])


def test_what_a_lost_helper_held_is_served_by_the_rsu(crowd):
    asked = crowd.ask_of_helper(crowd.claim())
    crowd.rsu.issuing.lose_helper(crowd.helper)
    crowd.turn()
    assert crowd.verdicts(asked) == ["pc"]
