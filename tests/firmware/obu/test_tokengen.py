import pytest

from support.air import START, Air, T, body_of, seeded_pki
from support.memory_ca import MemoryCa
from tvss.errors import Reason
from tvss.obu.machine import Obu, ObuOptions
from tvss.rsu.machine import Rsu
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind


@pytest.fixture
def pki():
    return seeded_pki()


def online_rsu(pki):
    rsu = pki.rsu()
    rsu.online = True
    return rsu


def tokens(obu, air):
    return obu.status(air.now)["tokens"]


def test_a_vehicle_with_no_tokens_gets_a_month_of_them_and_then_a_pc(pki):
    obu = pki.obu(tokens=0)
    air = Air(online_rsu(pki), obu)
    MemoryCa(pki, air)
    air.run(5)
    assert tokens(obu, air) == 2880
    assert obu.pseudonym(air.now)
    assert len(air.frames(Kind.TOKEN_PART)) == 290


def test_a_top_up_carries_on_across_short_lossy_contacts_and_nothing_links_them(pki):
    obu = pki.obu(tokens=0, options=ObuOptions(token_stock=400))
    air = Air(obu, loss=0.3)
    MemoryCa(pki, air)
    sealed_by_contact = []
    while tokens(obu, air) < 400:
        assert len(sealed_by_contact) < 100
        air.capture.clear()
        air.stations = [obu, online_rsu(pki)]
        air.run(0.1)
        air.stations = [obu]
        air.run(2)
        sealed_by_contact.append({body_of(wsm)[6:14] for wsm in air.frames(Kind.TOKEN_REQUEST)})
    assert len(sealed_by_contact) > 3
    assert len(set().union(*sealed_by_contact)) == sum(map(len, sealed_by_contact))


def test_a_full_stock_is_topped_up_once_a_day(pki):
    obu = pki.obu(tokens=2880)
    air = Air(online_rsu(pki), obu, now=START + 95 * T)
    ca = MemoryCa(pki, air)
    air.run(1)
    assert ca.window_ranges == []
    air.now += T
    air.run(1)
    assert [(window_range.first_window, window_range.windows) for window_range in ca.window_ranges] == [
        (pki.window + 2880, 100)
    ]


def test_an_rsu_that_is_offline_is_not_asked(pki):
    air = Air(pki.rsu(), pki.obu(tokens=0))
    air.run(1)
    assert air.frames(Kind.TOKEN_REQUEST) == []


def test_a_refusal_is_shown_and_the_ca_is_left_in_peace(pki):
    obu = pki.obu(tokens=0)
    air = Air(online_rsu(pki), obu)
    ca = MemoryCa(pki, air)
    ca.refusal = Reason.EC_BLACKLISTED
    air.run(10)
    assert (len(ca.window_ranges), obu.status(air.now)["tokens_refused"]) == (1, "ec_blacklisted")
    ca.refusal, air.now = None, air.now + T
    air.run(2)
    assert len(ca.window_ranges) == 1
    air.now += T
    air.run(0.5)
    assert tokens(obu, air) > 0
    assert obu.status(air.now)["tokens_refused"] is None


def test_a_vehicle_parked_through_two_rollovers_is_not_stranded(pki):
    obu = pki.obu(tokens=400, options=ObuOptions(token_stock=100))
    for _ in range(2):
        pki.authority = pki.authority.rolled_over(int(START) + 10 * T, pki.random_bytes)
    air = Air(online_rsu(pki), obu, now=START + 20 * T, loss=0.2)
    MemoryCa(pki, air)
    air.run(5)
    assert obu.status(air.now)["ca_generation"] == 2
    assert obu.pseudonym(air.now)
    assert tokens(obu, air) == 100


def test_a_vehicle_teaches_the_new_key_to_an_rsu_that_has_been_offline(pki):
    rsu = Rsu(pki.anchor, *pki.enrol_rsu())
    pki.authority = pki.authority.rolled_over(int(START) + 100 * T, pki.random_bytes)
    obu = pki.obu()
    air = Air(rsu, obu)
    assert air.run(2, until=lambda: obu.pseudonym(air.now))
    assert rsu.anchor.newest.generation == 1


def test_a_carrier_that_lets_a_request_lapse_cannot_keep_a_vehicle_from_asking_again(pki):
    obu = pki.obu(tokens=0, options=ObuOptions(token_stock=100))
    air = Air(online_rsu(pki), obu)
    ca = MemoryCa(pki, air)
    ca.refusal = Reason.REQUEST_STALE
    assert air.run(1, lambda: obu.top_up.refusal)
    ca.refusal = None
    assert air.run(1, lambda: tokens(obu, air) == 100)


def test_a_ca_that_never_renews_is_asked_for_that_once_a_day(pki):
    late = pki.window + 300 * 96
    obu = Obu(pki.enrol_vehicle(120, late), ObuOptions(token_stock=8))
    obu.set_position(TEST_PLACE)
    air = Air(online_rsu(pki), obu)
    ca, asked = MemoryCa(pki, air), []
    for windows in (0, 1, 95, 96):
        air.now = (late + windows) * T
        air.run(1.6)
        asked.append(len(ca.window_ranges))
    assert asked == [1, 1, 1, 2]


def test_only_a_longer_ec_for_the_same_key_and_number_is_taken(pki):
    wallet, certify = pki.enrol_vehicle(0), pki.authority.certify_vehicle
    held = wallet.certificate
    assert not wallet.renew(certify(bytes(32), 0, held.not_after + 1, held.number))
    assert not wallet.renew(certify(held.public, 0, held.not_after + 1, held.number + 1))
    assert not wallet.renew(certify(held.public, 0, held.not_after - 1, held.number))
    assert wallet.certificate is held


def test_a_grant_that_comes_slowly_under_the_eus_limits_is_asked_for_once(pki):
    rsu, obu = online_rsu(pki), pki.obu(tokens=0, options=ObuOptions(token_stock=100))
    for station in (rsu, obu):
        station.use_channel(congestion="etsi")
    air = Air(rsu, obu)
    ca = MemoryCa(pki, air)
    assert air.run(5, lambda: tokens(obu, air) == 100)
    assert len(ca.window_ranges) == 1
