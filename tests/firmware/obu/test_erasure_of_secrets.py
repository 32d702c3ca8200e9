import pytest

from support.air import START, Air, T, seeded_pki
from tvss.events import IdentityChanged
from tvss.revocation.pcrl import SignedLists, WholeList

YEAR = 365 * 86_400


@pytest.fixture
def served():
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    rsu.lists.install(SignedLists(pki.pcrl(30)), START)
    air = Air(rsu, obu)
    air.run(0.5)
    return pki, rsu, obu, air


def holdings(obu):
    wallet = obu.wallet
    listed = obu.verifier.revocations.count_from(0)
    return wallet.ratchet.window, sorted(wallet.tokens), sorted(wallet.pseudonyms), listed


def test_each_window_is_erased_as_it_passes_with_no_rsu_in_sight(served):
    pki, rsu, obu, air = served
    air.stations.remove(rsu)
    air.run(2 * T)
    assert holdings(obu) == (
        pki.window + 2,
        list(range(pki.window + 2, pki.window + 16)),
        [pki.window + 2],
        10,
    )
    assert len(air.events_of(IdentityChanged)) == 2


def test_after_a_night_switched_off_the_first_beacon_erases_the_last_trips_keys(served):
    pki, rsu, obu, air = served
    air.offsets = dict.fromkeys((rsu, obu), 10 * T)  # no uptime has passed
    air.run(0.1)
    assert holdings(obu)[0] == min(obu.wallet.tokens) == pki.window + 3
    air.stations.remove(rsu)
    air.run(T)
    assert holdings(obu)[0] == min(obu.wallet.tokens) == pki.window + 11


def test_a_clock_and_a_beacon_that_are_months_ahead_together_cost_only_the_pcs_in_hand(served):
    pki, _, obu, air = served
    air.offsets[obu] = YEAR / 2
    air.stations[0] = wrong = pki.rsu()
    air.offsets[wrong] = YEAR / 2
    air.run(5)
    assert obu.rsus_in_range == 1
    assert holdings(obu)[:2] == (pki.window + 3, list(range(pki.window + 3, pki.window + 16)))
    air.offsets, air.now, air.stations[0] = {}, air.now + 3 * T, pki.rsu()
    air.stations[0].lists.install(SignedLists(pki.pcrl(5, filler_window=pki.window + 3)), air.now)
    air.run(0.2)
    assert obu.pseudonym(air.now)
    assert obu.status(air.now)["pcrl"]["entries"] == 5


def test_old_lists_cannot_crowd_out_a_live_entry_just_after_a_start(served):
    pki, _, obu, _ = served
    for age in range(1, 300):
        obu.revocations.add(WholeList(pki.pcrl(1000, filler_window=pki.window - age)), 1)
    assert obu.status(START)["pcrl"]["entries"] == 30


@pytest.mark.parametrize("error", [-START + 10, -1024 * 7 * 86_400, 5 * T, 3 * YEAR])
def test_a_wrong_clock_erases_nothing_and_the_vehicle_recovers(served, error):
    pki, _, obu, air = served
    before = holdings(obu)
    air.offsets[obu] = error
    air.run(20)
    assert holdings(obu) == before
    assert obu.status(air.clock(obu))["clock_behind"] == (error < 0)
    air.offsets[obu], air.now = 0, air.now + 3 * T
    air.run(0.1)
    assert obu.pseudonym(air.now).window == pki.window + 3


def test_an_authentic_beacon_from_the_future_erases_nothing(served):
    _, rsu, obu, air = served
    before = holdings(obu)
    air.offsets[rsu] = 10 * T
    air.run(5)
    assert holdings(obu) == before


@pytest.mark.parametrize("step", [0.4, 9, 60])
def test_a_clock_that_creeps_ahead_in_small_steps_erases_nothing(served, step):
    _, _, obu, air = served
    before = holdings(obu)
    for count in range(round(3 * T / step)):
        obu.outlet.wake()
        obu.frames_to_send(air.now + count * step, air.now + count / 1000)
    assert holdings(obu) == before
    assert obu.pseudonym(air.now + 600)
