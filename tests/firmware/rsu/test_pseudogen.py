import os

import pytest

from support.air import START, T, body_of, flip, north, records_in, seeded_pki
from support.spending import Spender, beacon_at, of_kind
from tvss.errors import Reason, Refused
from tvss.events import IdentityChanged
from tvss.pki.crypto import SigningKey
from tvss.pki.redemption import Redemption, clone_evidence
from tvss.pki.token import Token
from tvss.rsu import pseudogen, tuning
from tvss.rsu.machine import RsuOptions
from tvss.wire.frames import Kind, frame


@pytest.fixture
def pki():
    return seeded_pki()


@pytest.fixture
def wallet(pki):
    return pki.enrol_vehicle(16)


@pytest.fixture
def road(pki):
    return Spender(pki.rsu(), START)


def redemptions(rsu):
    return [Redemption.parse(record[1:]) for record in records_in(rsu.take_events())]


def stranger():
    return SigningKey(os.urandom(32))


def test_a_sound_token_buys_a_pc_and_leaves_evidence_that_checks_out(pki, wallet, road):
    claim = road.claim(wallet, pki.window)
    assert road.spend(claim) == ["pc"]
    [redemption] = redemptions(road.rsu)
    redemption.verify(pki.anchor)
    assert (redemption.claim, redemption.reach, road.rsu.issued) == (claim, 3, 1)


def test_the_usual_batch_has_one_reach_and_later_pcs_reach_further(pki, wallet, road):
    assert road.spend(*(road.claim(wallet, pki.window + n) for n in range(5))) == ["pc"] * 5
    assert [redemption.reach for redemption in redemptions(road.rsu)] == [3, 3, 3, 4, 5]


def test_an_rsu_that_gives_no_look_ahead_gives_the_smallest_area(pki, wallet):
    road = Spender(pki.rsu(options=RsuOptions(max_look_ahead=0)), START)
    road.spend(road.claim(wallet, pki.window))
    assert [redemption.reach for redemption in redemptions(road.rsu)] == [1]


def spoil(how, pki, wallet, road):
    window = pki.window + 1
    if how == "token_expired":
        return road.claim(wallet, window - 1)
    if how == "token_too_early":
        return road.claim(wallet, window + 9)
    if how == "token_forged":
        return road.claim(wallet, window, token=Token.parse(flip(wallet.tokens[window].unfold()[0].raw)))
    if how == "token_stolen":
        return road.claim(wallet, window, holder=stranger())
    road.rsu.blacklist.add(pki.tbl_entry(wallet, window))
    return road.claim(wallet, window)


@pytest.mark.parametrize(
    "how", ["token_expired", "token_too_early", "token_forged", "token_stolen", "token_blacklisted"]
)
def test_a_bad_token_is_refused_and_counted_under_its_own_reason(pki, wallet, how):
    road = Spender(pki.rsu(), START + T)
    assert road.spend(spoil(how, pki, wallet, road)) == [how]
    status = road.rsu.status(road.now)
    assert (status["drops"], status["issued"], redemptions(road.rsu)) == ({how: 1}, 0, [])


def test_a_claim_signed_for_one_rsu_is_worthless_at_another(pki, wallet, road):
    elsewhere, _ = pki.enrol_rsu(north(500_000))
    assert road.spend(road.claim(wallet, pki.window, rsu=elsewhere)) == ["token_stolen"]


@pytest.mark.parametrize("offset", [-60, 60])
def test_a_request_signed_at_another_time_is_stale(pki, wallet, road, offset):
    claim = road.claim(wallet, pki.window, time=START + offset)
    assert road.spend(claim, time=START + offset) == ["request_stale"]


def test_one_bad_token_does_not_cost_the_others_their_pcs(pki, wallet, road):
    claims = [road.claim(wallet, pki.window + n) for n in (0, 12, 1)]
    assert road.spend(*claims) == ["pc", "token_too_early", "pc"]


def test_a_refusal_is_as_long_as_a_pc(pki, wallet, road):
    [served] = road.answers(road.request(road.claim(wallet, pki.window))[0])
    [refused] = road.answers(road.request(road.claim(wallet, pki.window, holder=stranger()))[0])
    assert len(served) == len(refused)


def test_a_repeat_gets_the_same_answer_and_no_second_record(pki, wallet, road):
    request, _ = road.request(road.claim(wallet, pki.window))
    first = road.answers(request)
    assert first
    assert road.answers(request) == first
    assert (len(redemptions(road.rsu)), road.rsu.drops[Reason.REPEAT]) == (1, 1)


def test_a_forgery_under_a_requests_tag_does_not_block_the_request(pki, wallet, road):
    request, _ = road.request(road.claim(wallet, pki.window))
    assert road.answers(flip(request)) == []
    assert road.answers(request)
    assert road.rsu.drops == {Reason.BAD_SEAL: 1}


def test_the_same_claim_sealed_afresh_is_served_again_and_recorded_once(pki, wallet, road):
    claim = road.claim(wallet, pki.window)
    assert [road.spend(claim, time=START) for _ in range(3)] == [["pc"]] * 3
    assert (len(redemptions(road.rsu)), road.rsu.issued) == (1, 1)


def test_a_second_key_for_a_token_is_refused_and_reported_once(pki, wallet, road):
    road.spend(road.claim(wallet, pki.window))
    for _ in range(3):
        assert road.spend(road.claim(wallet, pki.window, public=stranger().public)) == ["token_reused"]
    first, second = redemptions(road.rsu)
    second.verify(pki.anchor)
    assert (second.reach, clone_evidence(first, second)) == (0, "key")
    assert road.spend(road.claim(wallet, pki.window)) == ["pc"]


def test_two_keys_for_one_token_in_one_batch_buy_one_pc(pki, wallet, road, monkeypatch):
    monkeypatch.setattr("tvss.rsu.tuning.TURNS_PER_QUEUE", 1)
    for _ in range(2):
        road.rsu.receive(road.request(road.claim(wallet, pki.window, public=stranger().public))[0], road.now)
    road.rsu.frames_to_send(road.now)
    assert road.rsu.issued == 1
    assert [redemption.reach for redemption in redemptions(road.rsu)] == [3, 0]


def test_a_recalled_redemption_still_refuses_a_second_key(pki, wallet, road):
    road.spend(road.claim(wallet, pki.window))
    restarted = Spender(pki.rsu(), START)
    restarted.rsu.issuer.recall(*redemptions(road.rsu))
    assert restarted.spend(restarted.claim(wallet, pki.window, public=stranger().public)) == ["token_reused"]


def test_the_table_of_served_tokens_is_bounded(pki, wallet, road, monkeypatch):
    monkeypatch.setattr(pseudogen, "SERVED_TOKENS", 2)
    road.spend(*(road.claim(wallet, pki.window + n) for n in range(3)))
    beacon_at(road.rsu, road.now + 0.1)
    road.now += 0.1
    second_keys = [road.claim(wallet, pki.window + n, public=stranger().public) for n in range(3)]
    assert road.spend(*second_keys) == ["pc", "token_reused", "token_reused"]


def test_a_vehicle_a_moment_into_the_next_window_is_served_under_the_strict_scheme(pki, wallet):
    edge = (pki.window + 1) * T
    early, late = (Spender(pki.rsu(options=RsuOptions(max_look_ahead=0)), edge - gap) for gap in (5, 0.1))
    assert early.spend(early.claim(wallet, pki.window + 1)) == ["token_too_early"]
    assert late.spend(late.claim(wallet, pki.window + 1)) == ["pc"]


def test_a_stale_tbl_ends_look_ahead_but_not_issuing(pki, wallet):
    rsu = pki.rsu(options=RsuOptions(stale_after=60))
    rsu.lists.synced_at = START - 50
    assert beacon_at(rsu, START).look_ahead == 8
    road = Spender(rsu, START + 20)
    assert road.beacon.look_ahead == 0
    assert road.spend(*(road.claim(wallet, pki.window + n) for n in (0, 1))) == ["pc", "token_too_early"]
    assert rsu.status(START + 20)["tbl"] == {
        "entries": 0,
        "complete": True,
        "age": 70,
        "stale": True,
        "indexing": None,
    }


def test_nothing_is_answered_while_it_cannot_be_recorded_not_even_from_the_cache(pki, wallet, road):
    request, _ = road.request(road.claim(wallet, pki.window))
    road.answers(request)
    road.rsu.standing.can_record = False
    assert road.answers(request) == []
    assert not beacon_at(road.rsu, road.now + 1).issuing
    assert road.rsu.drops == {Reason.NOT_ISSUING: 1}


def test_a_sealing_key_opens_requests_for_one_more_lifetime_and_no_longer(pki, wallet, road):
    road.now += tuning.SEALING_KEY_LIFETIME + 1
    assert beacon_at(road.rsu, road.now).sealing_key != road.beacon.sealing_key
    assert road.spend(road.claim(wallet, pki.window)) == ["pc"]
    road.now += tuning.SEALING_KEY_LIFETIME + 1
    beacon_at(road.rsu, road.now)
    assert road.answers(road.request(road.claim(wallet, pki.window))[0]) == []


def test_a_small_order_key_is_a_counted_drop(pki, wallet, road):
    body = body_of(road.request(road.claim(wallet, pki.window))[0])
    assert road.answers(frame(Kind.REQUEST, body[:4] + bytes(32) + body[36:])) == []
    assert road.rsu.drops == {Reason.BAD_SEAL: 1}


def renewed(pki, rsu, **changes):
    held = rsu.certificate
    fields = {"not_after": held.not_after + 1, "position": held.position, **changes}
    return pki.authority.certify_rsu(
        held.public, held.not_before, fields["not_after"], held.number, fields["position"], held.max_reach
    )


def test_a_request_in_flight_survives_a_renewal(pki, wallet, road):
    road.rsu.standing.renew(renewed(pki, road.rsu), START)
    assert road.rsu.take_events() == [IdentityChanged()]
    road.now += 0.1
    assert beacon_at(road.rsu, road.now).certificate != road.beacon.certificate
    assert road.spend(road.claim(wallet, pki.window)) == ["pc"]


def test_a_renewal_cannot_move_an_rsu(pki, road):
    with pytest.raises(Refused, match="certificate_forged"):
        road.rsu.standing.renew(renewed(pki, road.rsu, position=north(10)), START)


def test_no_pc_outlives_its_issuer(pki, wallet):
    rsu = pki.rsu()
    rsu.standing.renew(renewed(pki, rsu, not_after=(pki.window + 1) * T + 10), START)
    road = Spender(rsu, START)
    assert road.spend(*(road.claim(wallet, pki.window + n) for n in (0, 1))) == ["pc", "token_too_early"]


@pytest.mark.parametrize(
    ("now", "why"), [(5.0, "certificate_too_early"), (START + 1e8, "certificate_expired")]
)
def test_a_wrong_clock_silences_the_rsu_until_it_is_put_right(pki, wallet, now, why):
    rsu = pki.rsu()
    rsu.blacklist.add(pki.tbl_entry(wallet, pki.window))
    beacon_at(rsu, START)
    assert rsu.frames_to_send(now, START + 0.1) == []
    assert rsu.status(now)["silenced_by"] == why
    road = Spender(rsu, START + 1)
    assert road.spend(road.claim(wallet, pki.window)) == ["token_blacklisted"]


def test_beacons_keep_their_interval(pki):
    rsu, now, times = pki.rsu(), START, []
    while len(times) < 41:
        times += [now] * len(of_kind(Kind.BEACON, rsu.frames_to_send(now)))
        now = rsu.next_timer() + 0.001  # a loop always wakes a little late
    assert times[-1] - times[0] == pytest.approx(1.0, abs=0.03)


def test_two_keys_that_share_a_pc_id_are_still_two_keys(pki, wallet, road, monkeypatch):
    monkeypatch.setattr("tvss.pki.redemption.pc_id", lambda *_: bytes(10))  # stands for a birthday search
    claims = [road.claim(wallet, pki.window, public=stranger().public) for _ in range(2)]
    assert [road.spend(claim) for claim in claims] == [["pc"], ["token_reused"]]
    assert clone_evidence(*redemptions(road.rsu)) == "key"
