import pytest

from support.air import START, Air, body_of, seeded_pki
from tvss.rsu import tuning
from tvss.rsu.load import Load
from tvss.wire.frames import Kind


def test_ordinary_traffic_is_not_told_to_wait():
    load = Load()
    for count in range(100):
        load.note(2, START + count / 10)  # ten vehicles a second, with two requests each
        assert load.spread(0) == 0


def test_a_burst_is_taken_for_a_full_road_through_the_lull_that_the_hint_brings():
    load = Load()
    load.note(8, START)
    load.note(0, START + 0.25)
    assert load.spread(0) == tuning.MAX_SPREAD
    load.note(0, START + 0.35)
    assert load.spread(0) == 0


def test_the_hint_shrinks_as_the_crowd_is_served_but_not_to_nothing_while_more_come():
    load, hints = Load(), []
    for count in range(200):
        load.note(5, START + count / 100)
        hints.append(load.spread(0))
    assert hints[10] > hints[60] > hints[80] > hints[-1] > 0.1
    assert load.spread(10_000) == tuning.MAX_SPREAD


@pytest.mark.parametrize(("vehicles", "copies"), [(1, 1), (12, 2)])
def test_only_a_busy_rsu_sends_each_answer_twice(vehicles, copies):
    pki = seeded_pki()
    air = Air(pki.rsu(), *(pki.obu(tokens=1) for _ in range(vehicles)))
    air.run(0.2)
    answers = air.frames(Kind.ANSWERS)
    assert {answers.count(wsm) for wsm in answers} == {copies}
    assert len(set(answers)) == -(-vehicles // tuning.ANSWERS_PER_FRAME)


def test_lists_wait_for_a_new_crowds_pcs_but_not_for_ever():
    load, shares = Load(), []
    assert load.bulk_share(START) == 1
    for count in range(300):
        load.note(8, START + count / 100)
        shares.append(load.bulk_share(START + count / 100))
    assert max(shares[:100]) < 0.05 < 0.2 < min(shares[150:])
    for later, share in ((5, tuning.BULK_SHARE_WHEN_BUSY), (20, tuning.BULK_SHARE_IN_RUSH)):
        load.note(0, START + later - 0.5)
        load.note(8, START + later)
        assert load.bulk_share(START + later) == share


def test_the_hint_outlasts_the_crowd_for_its_stragglers():
    load = Load()
    for count in range(200):
        load.note(5, START + count / 100)
    load.note(0, START + 2.25)
    assert 0 < load.spread(0) < 0.02


def test_a_vehicle_that_is_waiting_its_turn_asks_at_once_when_the_crowd_has_gone():
    pki = seeded_pki()
    rsu, late = pki.rsu(), [pki.obu(tokens=1) for _ in range(3)]
    air = Air(rsu, *(pki.obu(tokens=1) for _ in range(12)))
    air.run(0.28)
    assert body_of(air.frames(Kind.BEACON)[-1])[167] == 60
    air.stations += late
    assert air.run(0.1, until=lambda: all(obu.pseudonym(air.now) for obu in late))
