"""What a top-up shows to its carriers, and to a CA that has receivers."""

import pytest

from support.air import START, Air, T, body_of, north, seeded_pki
from support.memory_ca import MemoryCa
from support.rogue import LyingRsu
from tvss.events import Recorded
from tvss.obu.machine import Obu, ObuOptions
from tvss.wire.frames import Kind

STOCK = 800


@pytest.fixture
def pki():
    return seeded_pki()


def stocked(pki, tokens=STOCK):
    return pki.obu(options=ObuOptions(token_stock=STOCK), tokens=tokens)


def visit(pki, obu, now, metres=0, seconds=0.2, rsus=1):
    stations = [pki.rsu(north(metres)) for _ in range(rsus)]
    for rsu in stations:
        rsu.online = True
    obu.set_position(north(metres))
    air = Air(*stations, obu, now=now)
    MemoryCa(pki, air)
    air.run(seconds)
    return air


def bought_and_topped_up(air):
    return bool(air.events_of(Recorded)), bool(air.frames(Kind.TOKEN_REQUEST))


def test_a_grants_length_does_not_tell_when_the_last_top_up_was(pki):
    obu, now, lengths = stocked(pki), START, set()
    for gap in (101, 137, 96, 263):
        now += gap * T
        visit(pki, obu, now)
        air = visit(pki, obu, now + 60, seconds=0.5)
        lengths.add(tuple(len(body_of(wsm)) for wsm in air.frames(Kind.TOKEN_PART)))
    [parts] = lengths
    assert len(parts) == 10


@pytest.mark.parametrize("rsus", [1, 2])
def test_where_every_rsu_could_sell_a_pc_one_visit_is_spared_and_no_window_is_lost(pki, rsus):
    obu, visits = stocked(pki, STOCK - 100), []
    for hop in range(4):
        now = START + hop * 1100
        visits.append(bought_and_topped_up(visit(pki, obu, now, hop * 32_000, rsus=rsus)))
        assert obu.pseudonym(now + 1100)
    assert visits == [(True, False), (False, True), (True, False), (True, False)]


def test_a_visit_is_not_spared_if_the_pcs_in_hand_would_run_out(pki):
    obu = stocked(pki, STOCK - 100)
    visit(pki, obu, START)
    assert bought_and_topped_up(visit(pki, obu, START + T + 700)) == (True, False)


def test_a_restart_does_not_make_a_visit_with_a_purchase_look_free(pki):
    obu = stocked(pki, STOCK - 100)
    rsu = visit(pki, obu, START).stations[0]
    obu = Obu(obu.wallet, ObuOptions(token_stock=STOCK))
    obu.set_position(north(0))
    air = Air(rsu, obu, now=START + 30)
    air.run(2)
    assert air.frames(Kind.TOKEN_REQUEST) == []


def test_a_prefetch_is_not_given_up_for_a_top_up(pki):
    obu = stocked(pki, STOCK - 100)
    visit(pki, obu, START)
    obu.prefetch(4)
    assert obu.status(visit(pki, obu, START + T).now)["pseudonyms_ahead"] == 4


def test_a_stolen_rsu_that_offers_only_a_top_up_costs_no_look_ahead_at_an_honest_one(pki):
    obu, now = stocked(pki, STOCK - 100), START + 2 * T
    visit(pki, obu, START)
    air = Air(LyingRsu.at(pki, north(1900), look_ahead=0, online=True), obu, now=now)
    air.run(0.1)
    air.stations.append(LyingRsu.at(pki, north(0), spread_steps=1))
    air.run(5)
    assert obu.status(air.now)["pseudonyms_ahead"] >= 1


def test_nor_does_it_get_a_top_up_while_a_pc_is_bought_next_door(pki):
    obu = stocked(pki, STOCK - 100)
    busy = LyingRsu.at(pki, north(0), spread_steps=100)
    air = Air(LyingRsu.at(pki, north(1900), issuing=False, online=True), busy, obu)
    assert air.run(2, lambda: obu.pseudonym(air.now))
    assert air.frames(Kind.TOKEN_REQUEST) == []


def test_a_vehicle_that_needs_a_pc_at_every_rsu_fills_its_stock_once_half_is_gone(pki):
    assert bought_and_topped_up(visit(pki, stocked(pki, STOCK // 2), START, seconds=2)) == (True, False)
    obu = stocked(pki, STOCK // 2 - 1)
    air = visit(pki, obu, START, seconds=2.5)
    assert obu.status(air.now)["tokens"] == STOCK
    first = air.frames(Kind.TOKEN_REQUEST)[0]
    assert next(time for time, _, wsm in air.capture if wsm == first) > START + 0.5
