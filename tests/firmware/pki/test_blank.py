import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.air import START, flip, north, seeded_pki
from tvss.errors import Reason, Refused
from tvss.pki import blank
from tvss.pki.certificates import RsuCertificate
from tvss.pki.region import Position, area_radius, distance
from tvss.pki.revoked_blanks import SECRETS_PER_NOTICE, is_revoked_by, read_notice
from tvss.pki.sealing import SealingKey
from tvss.pki.stock import Delivery, Order, open_order
from tvss.pki.zone import zone_centre, zone_radius
from tvss.wire.frames import MAX_BODY

places = st.builds(
    Position, st.integers(-900_000_000, 900_000_000), st.integers(-1_800_000_000, 1_800_000_000)
)


def blanks(pki, rsu, count=1, epochs_ahead=0):
    epoch = pki.anchor.epoch(pki.window) + epochs_ahead
    return [blank.unfold(held)[0] for held in pki.authority.blanks(rsu, epoch, count, pki.random_bytes)]


def reason_for(check, *arguments):
    with pytest.raises(Refused) as refusal:
        check(*arguments)
    return refusal.value.reason


@settings(max_examples=200, deadline=None, derandomize=True)
@given(places, st.sampled_from([1, 7, 60, 900, 1000, 86_400]), st.sampled_from([0, 2**32 - 1]))
@example(Position(900_000_000, 1_800_000_000), 900, 0)
@example(Position(-900_000_000, -1_800_000_000), 900, 0)
@example(Position(0, 0), 900, 0)
def test_a_blanks_area_leaves_two_windows_of_driving_wherever_its_rsu_stands(place, seconds, mark):
    centre = zone_centre(place, seconds)
    assert distance(place, centre) <= zone_radius(seconds)
    assert zone_centre(centre, seconds) == centre
    room = area_radius(blank.BLANK_REACH, seconds) - distance(place, blank.with_mark(centre, mark))
    assert room >= area_radius(2, seconds) - 1100


@pytest.mark.parametrize("seconds", [900, 7, 1000, 86_400])
def test_every_window_lies_within_its_epoch_whatever_its_length(seconds):
    anchor = seeded_pki(window=seconds).anchor
    for window in range(anchor.window(START), anchor.window(START) + 50):
        starts, ends = anchor.span_of(anchor.epoch(window))
        assert starts <= anchor.start_of(window) < anchor.start_of(window + 1) <= ends


def test_two_rsus_blanks_differ_only_in_what_is_random_and_the_ca_tells_them_apart():
    pki = seeded_pki()
    rsus = [pki.enrol_rsu(north(metres))[0] for metres in (0, 3000)]
    made = [(rsu, each) for rsu in rsus for each in blanks(pki, rsu, 20)]
    assert (
        len({(b.generation, b.not_before, b.not_after, b.max_reach, blank.zone_of(b)) for _, b in made}) == 1
    )
    assert len({b.number for _, b in made}) == len({blank.mark_of(b) for _, b in made}) == 40
    for rsu, each in made:
        blank.check_blank(each, rsu, pki.window, pki.anchor)
        assert pki.authority.seller_behind(each) == rsu.number
    assert pki.authority.seller_behind(rsus[0]) == rsus[0].number


def test_a_blank_made_with_a_stolen_signing_key_is_traced_to_nobody():
    pki = seeded_pki()
    [true] = blanks(pki, pki.enrol_rsu()[0])
    framing = blank.with_mark(true.position, blank.mark_of(true) ^ 3)
    made = pki.authority.certify_rsu(true.public, true.not_before, true.not_after, true.number, framing, 4)
    assert reason_for(pki.authority.seller_behind, made) is Reason.CERTIFICATE_FORGED


def test_a_vehicle_takes_no_blank_that_would_set_it_apart():
    pki = seeded_pki()
    rsu, far = (pki.enrol_rsu(north(metres))[0] for metres in (0, 250_000))
    [usual] = blanks(pki, rsu)
    fields = usual.public, usual.not_before, usual.not_after
    odd = [
        *blanks(pki, far),
        *blanks(pki, rsu, epochs_ahead=1),
        pki.authority.certify_rsu(*fields, usual.number, usual.position, 5),
        pki.authority.certify_rsu(*fields, 7, usual.position, blank.BLANK_REACH),
        RsuCertificate(flip(usual.raw)),
    ]
    reasons = [reason_for(blank.check_blank, each, rsu, pki.window, pki.anchor) for each in odd]
    assert reasons == [Reason.PC_EXCEEDS_ISSUER] * 4 + [Reason.CERTIFICATE_FORGED]


def test_a_notice_voids_one_rsus_blanks_of_one_epoch():
    pki = seeded_pki()
    (stolen, _), (honest, _), epoch = pki.enrol_rsu(), pki.enrol_rsu(), pki.anchor.epoch(pki.window)
    notices = pki.authority.revoke_blanks([(stolen.number, epoch), *((100 + n, epoch) for n in range(64))])
    secrets = [secret for notice in notices for secret in read_notice(notice, pki.anchor, START)]
    assert (len(notices), len(secrets), len(notices[0]) <= MAX_BODY) == (2, SECRETS_PER_NOTICE + 1, True)
    made = [*blanks(pki, stolen), *blanks(pki, stolen, epochs_ahead=1), *blanks(pki, honest)]
    assert [is_revoked_by(secrets, each, pki.anchor) for each in made] == [True, False, False]
    assert reason_for(read_notice, flip(notices[0]), pki.anchor, START) is Reason.LIST_FORGED
    assert reason_for(read_notice, notices[0][:-1], pki.anchor, START) is Reason.MALFORMED


def test_an_order_is_the_rsus_own_and_its_delivery_reaches_the_rsu_alone():
    pki = seeded_pki()
    (rsu, key), (_, other_key), keys = pki.enrol_rsu(), pki.enrol_rsu(), pki.authority.sealing_keys

    def order(signer):
        return Order(rsu, 5, 2, 9).seal(pki.anchor.newest, signer, SealingKey(pki.random_bytes(32)))

    request, reply_key = order(key)
    opened, _, cas_key = open_order(keys, request)
    assert (opened.rsu.raw, *opened[1:]) == (rsu.raw, 5, 2, 9)
    assert reason_for(open_order, keys, order(other_key)[0]) is Reason.MESSAGE_FORGED
    sent = Delivery(pki.authority.opening_keys(1, 5), pki.authority.blanks(rsu, 5, 2, pki.random_bytes))
    reply = sent.seal(cas_key, pki.random_bytes)
    assert Delivery.open(reply_key, reply) == sent
    assert reason_for(Delivery.open, order(key)[1], reply) is Reason.BAD_SEAL
