"""One vehicle at an RSU that says it has a crowd."""

import pytest

from support.air import START, Air, body_of, seeded_pki
from tvss.events import ListMerged
from tvss.revocation.broadcast import CROWD_PIECES
from tvss.transmit.priority import kind_of
from tvss.wire.frames import Kind, encode_answers
from tvss.wire.list_frames import PartIndex, PartQuery

[SOMEONE_ELSES_ANSWER] = encode_answers([(bytes(8), bytes(94))])


@pytest.fixture
def hint(monkeypatch):
    """The RSU's load hint in seconds, which a test may change."""
    seconds = [0.05]
    monkeypatch.setattr("tvss.rsu.load.Load.spread", lambda *_: seconds[0])
    monkeypatch.setattr("tvss.rsu.load.Load.has_crowd", lambda *_: seconds[0] > 0)
    return seconds


def road(entries=0, vehicles=1):
    pki = seeded_pki()
    rsu, obus = pki.rsu(), [pki.obu() for _ in range(vehicles)]
    if entries:
        rsu.lists.install(pki.lists(entries), START)
    return Air(rsu, *obus), rsu, *obus


def times(air, kind):
    return [time for time, sender, wsm in air.capture if sender and kind_of(wsm) == kind]


def test_no_query_is_added_to_a_crowds_requests_but_the_list_still_comes(hint):
    air, _, obu = road(30)
    air.run(1.9)
    assert (bool(obu.pseudonym(air.now)), air.frames(Kind.PART_QUERY)) == (True, [])
    assert air.run(2, until=lambda: air.events_of(ListMerged))


@pytest.mark.parametrize("heard", [Kind.BEACON, Kind.ANSWERS])
def test_a_request_waits_out_a_fade_and_goes_as_soon_as_the_rsu_is_heard(hint, heard):
    hint[0] = 0.6
    air, rsu, obu = road()
    air.run(1, until=lambda: obu.rsus_in_range)
    air.blocks = lambda sender, receiver, wsm: sender is rsu
    air.run(0.7)
    assert air.frames(Kind.REQUEST) == []
    air.inject(air.frames(Kind.BEACON)[-1] if heard is Kind.BEACON else SOMEONE_ELSES_ANSWER)
    air.run(0.002)
    assert len(air.frames(Kind.REQUEST)) == 1


def test_one_query_brings_the_list_to_a_crowd_that_missed_the_index(hint):
    air, rsu, *obus = road(1024, vehicles=8)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) in (Kind.PART_QUERY, Kind.PART_INDEX) and sender
    air.run(2.5)
    air.inject(PartQuery(1).encode())
    air.run(0.005)
    assert air.frames(Kind.PART_INDEX)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) == Kind.PART_QUERY
    air.run(0.5)
    assert len(air.events_of(ListMerged)) == len(obus)
    assert PartIndex.parse(body_of(air.frames(Kind.PART_INDEX, rsu)[-1])).time == int(START + 2.5)


def test_a_crowd_draws_only_so_many_more_pieces_of_a_long_list(hint):
    air, rsu = road(20_000, vehicles=0)
    air.run(0.1)
    air.inject(PartQuery(1).encode())
    air.run(3)
    parts = rsu.lists.newest.parts
    needed = sum(part.coded.needed for part in parts)
    assert (
        needed + CROWD_PIECES < len(air.frames(Kind.PART_PIECE)) <= 1.4 * needed + len(parts) + CROWD_PIECES
    )


def test_the_end_of_a_crowds_hint_brings_no_storm_of_queries(hint):
    hint[0] = 0.01
    air, *_ = road(30, vehicles=30)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) == Kind.PART_QUERY
    air.run(1)
    hint[0] = 0
    air.run(0.1)
    assert len(air.frames(Kind.PART_QUERY)) < 10


def test_a_straggler_asks_again_soon_once_nobody_else_does(hint):
    air, *_ = road(30)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) == Kind.PART_QUERY
    air.run(3.5)
    first, second, *_ = times(air, Kind.PART_QUERY)
    assert second - first < 0.2


def test_unsigned_answers_draw_no_token_that_waits_for_a_beacon(hint, monkeypatch):
    monkeypatch.setattr("tvss.obu.tuning.LOOK_AHEAD_DELAY_IN_CROWD", 0.5)
    air, rsu, obu = road()
    assert air.run(1, until=lambda: obu.pseudonym(air.now))
    asked = len(air.frames(Kind.REQUEST))
    air.stations.remove(rsu)
    for _ in range(100):
        air.inject(SOMEONE_ELSES_ANSWER)
        air.run(0.01)
    assert len(air.frames(Kind.REQUEST)) == asked
    air.stations.append(rsu)
    air.run(0.005)
    assert len(air.frames(Kind.REQUEST)) == asked + 1
