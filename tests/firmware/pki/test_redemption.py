import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.air import START, flip, north
from support.cast import refused
from tvss.errors import Reason, Refused
from tvss.pki.anchor import CLOCK_SKEW
from tvss.pki.authority import Authority
from tvss.pki.redemption import REDEMPTION_SIZE, Claim, Redemption, clone_evidence
from tvss.pki.region import DRIVING_SPEED, RADIO_RANGE, Position, area_radius, distance, too_far_apart
from tvss.testpki.pki import TEST_PLACE

REACH_AT = 4
places = st.builds(Position, st.integers(-(2**31), 2**31 - 1), st.integers(-(2**31), 2**31 - 1))


def test_an_rsu_can_change_nothing_in_a_redemption_but_the_reach(cast):
    raw = cast.redemption().raw
    assert len(raw) == REDEMPTION_SIZE
    Redemption.parse(flip(raw, REACH_AT)).verify(cast.anchor)
    for at in set(range(len(raw))) - {REACH_AT}:
        with pytest.raises(Refused):
            Redemption.parse(flip(raw, at)).verify(cast.anchor)


def test_a_claim_cannot_be_moved_to_another_rsu_or_time(cast):
    for moved in ({"rsu": cast.pki.enrol_rsu(north(90_000))[0]}, {"time": int(START) + 1}):
        with refused(Reason.TOKEN_STOLEN):
            cast.redemption()._replace(**moved).verify(cast.anchor)


def test_a_seen_token_cannot_be_spent_without_its_holder_key(cast):
    thief = cast.signing_key()
    with refused(Reason.TOKEN_STOLEN):
        Claim.make(cast.claim().token, thief, thief.public, bytes(16), cast.rsu, 0).check_holder(cast.rsu, 0)


def test_asking_again_down_the_road_is_no_evidence_and_names_the_same_pc(cast):
    first, again = cast.redemption(), cast.redemption(cast.pki.enrol_rsu(north(20_000))[0], START + 400)
    assert clone_evidence(first, again) is None
    assert first.claim.pc_id == again.claim.pc_id


@pytest.mark.parametrize("change", [{"public": bytes(range(32))}, {"nonce": bytes(range(16))}])
def test_a_second_key_or_nonce_is_evidence(cast, change):
    assert clone_evidence(cast.redemption(), cast.redemption(**change)) == "key"


def test_one_token_in_two_far_places_is_evidence_and_two_tokens_are_not(cast):
    far = cast.pki.enrol_rsu(north(90_000))[0]
    assert clone_evidence(cast.redemption(), cast.redemption(far, START + 60)) == "distance"
    assert clone_evidence(cast.redemption(), cast.redemption(far, START + 60, ahead=1)) is None


def test_a_token_signed_again_after_a_rollover_is_the_same_token(cast):
    before = cast.redemption()
    newer = cast.authority.rolled_over(2**32 - 1, cast.random)
    assert cast.wallet.add_tokens(newer.tokens(0, cast.pki.chains[0], cast.window, 1))
    assert clone_evidence(before, cast.redemption()) is None
    assert clone_evidence(before, cast.redemption(nonce=bytes(range(16)))) == "key"


def test_a_leaked_ca_signing_key_cannot_make_the_other_half_of_a_case(cast):
    leaked = Authority(cast.anchor, cast.authority.seeds, token_secret=bytes(32))
    honest = cast.redemption()
    token, holder = leaked.tokens(0, honest.claim.token.id + bytes(16), cast.window, 1)[0].unfold()
    forged = honest._replace(claim=Claim.make(token, holder, holder.public, bytes(16), cast.rsu, honest.time))
    forged.verify(cast.anchor)
    assert clone_evidence(honest, forged) is None


@given(st.floats(0, 86_400), st.floats(-2 * CLOCK_SKEW, 2 * CLOCK_SKEW))
def test_no_drive_between_the_rims_of_two_rsus_is_too_far(seconds, skew):
    second_rsu = north(2 * RADIO_RANGE + DRIVING_SPEED * seconds)
    assert not too_far_apart(TEST_PLACE, 0, second_rsu, seconds + skew)


@given(places, places)
def test_any_two_encodable_places_are_within_half_the_earth(a, b):
    assert 0 <= distance(a, b) <= 20_015_087


def test_distance_is_right_on_the_equator_over_the_date_line_and_the_pole():
    for a, b in [((0, 0), (0, 1)), ((0, 179.5), (0, -179.5)), ((89.5, 0), (89.5, 180))]:
        assert distance(Position.from_degrees(*a), Position.from_degrees(*b)) == pytest.approx(111_195, abs=1)
    assert area_radius(1, 900) == 52_400


@pytest.mark.parametrize("degrees", [(90.1, 0), (0, -180.1), (float("nan"), 0), (0, float("inf"))])
def test_a_place_off_the_earth_is_refused(degrees):
    with refused(Reason.MALFORMED):
        Position.from_degrees(*degrees)
