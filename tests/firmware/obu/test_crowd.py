"""One vehicle at an RSU that says it has a crowd."""

import pytest

from support.air import START, Air, seeded_pki
from tvss.events import ListMerged
from tvss.pki.crypto import SigningKey
from tvss.revocation.broadcast import CROWD_PIECES
from tvss.transmit.contention import MEMORY
from tvss.transmit.priority import kind_of
from tvss.wire.frames import Kind, ListPiece, encode_answers, frame
from tvss.wire.list_frames import PartQuery, encode_part_piece

[SOMEONE_ELSES_ANSWER] = encode_answers([(bytes(8), bytes(94))])


@pytest.fixture
def hint(monkeypatch):
    """The RSU's load hint in seconds, which a test may change."""
    seconds = [0.05]
    monkeypatch.setattr("tvss.transmit.contention.Demand.estimate", lambda *_: round(seconds[0] * 100))
    return seconds


def road(entries=0, vehicles=1):
    pki = seeded_pki()
    rsu, obus = pki.rsu(), [pki.obu() for _ in range(vehicles)]
    if entries:
        rsu.lists.install(pki.lists(entries), START)
    return Air(rsu, *obus), rsu, *obus


def serve_others(air, seconds):
    for _ in range(round(seconds * 100)):
        air.inject(SOMEONE_ELSES_ANSWER)
        air.run(0.01)


def times(air, kind):
    return [time for time, sender, wsm in air.capture if sender and kind_of(wsm) == kind]


def test_no_query_is_added_to_a_crowds_requests_but_the_list_still_comes(hint):
    hint[0] = 0.4
    air, _, obu = road(30)
    serve_others(air, 1.2)
    assert (bool(obu.pseudonym(air.now)), air.frames(Kind.PART_QUERY)) == (True, [])
    assert air.run(15, until=lambda: air.events_of(ListMerged))


def test_a_vehicle_whose_request_is_lost_holds_its_queries_back_but_not_for_ever():
    air, *_ = road(30)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) in (Kind.REQUEST, Kind.PART_QUERY)
    air.run(3)
    retried = times(air, Kind.REQUEST)[1]
    later = [time - retried for time in times(air, Kind.PART_QUERY) if time > retried]
    assert later[0] == pytest.approx(MEMORY, abs=0.01)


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


def after_a_crowd(air, hint):
    hint[0] = 0.5
    serve_others(air, 0.9)
    hint[0] = 0
    air.run(0.05)


def test_one_query_brings_the_list_to_a_crowd_that_missed_the_index(hint):
    air, rsu, *obus = road(1024, vehicles=8)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) in (Kind.PART_QUERY, Kind.PART_INDEX) and sender
    after_a_crowd(air, hint)
    air.inject(PartQuery(1).encode())
    air.run(0.005)
    assert air.frames(Kind.PART_INDEX)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) == Kind.PART_QUERY
    air.run(0.5)
    assert len(air.events_of(ListMerged)) == len(obus)
    assert len(air.frames(Kind.PART_INDEX, rsu)) > 2


def test_a_crowd_draws_only_so_many_more_pieces_of_a_long_list(hint):
    air, rsu = road(12_000, vehicles=0)
    after_a_crowd(air, hint)
    air.inject(PartQuery(1).encode())
    air.run(3)
    parts = rsu.lists.newest.parts
    needed = sum(part.coded.needed for part in parts)
    assert (
        needed + CROWD_PIECES < len(air.frames(Kind.PART_PIECE)) <= 1.4 * needed + len(parts) + CROWD_PIECES
    )


def test_the_end_of_a_crowds_hint_brings_no_storm_of_queries_or_look_aheads(hint):
    air, _, *obus = road(30, vehicles=20)
    after_a_crowd(air, hint)
    air.run(0.1)
    assert [len(obu.wallet.pseudonyms) for obu in obus] == [1] * 20
    assert len(air.frames(Kind.PART_QUERY)) < 3
    assert air.run(2, until=lambda: all(len(obu.wallet.pseudonyms) == 3 for obu in obus))


def test_a_platoons_short_hint_hardly_delays_its_look_ahead(hint):
    air, _, obu = road()
    serve_others(air, 0.06)
    hint[0] = 0
    assert air.run(0.06, until=lambda: len(obu.wallet.pseudonyms) == 3)


def tries_under(flood, kind):
    """How many of its frames of that kind a vehicle gets out in a second, when none is answered."""
    air, rsu, obu = road(1024)
    air.blocks = lambda sender, receiver, wsm: kind_of(wsm) == kind if sender else receiver is rsu
    if kind == Kind.PART_QUERY:  # it needs the index, to know what pieces are about
        blocks, air.blocks = air.blocks, lambda sender, receiver, wsm: kind_of(wsm) == Kind.PART_PIECE
        air.run(1, until=lambda: air.frames(Kind.PART_PIECE))
        air.blocks = lambda *sent: blocks(*sent) or (sent[0] and kind_of(sent[2]) == Kind.PART_PIECE)
    for _ in range(200):
        for wsm in flood:
            air.inject(wsm)
        air.run(0.005)
    return len(air.frames(kind, obu))


@pytest.mark.parametrize(("kind", "least_share"), [(Kind.REQUEST, 1), (Kind.PART_QUERY, 0.4)])
def test_a_strangers_flood_talks_no_vehicle_into_waiting(kind, least_share):
    flood = [
        frame(Kind.REQUEST, bytes(293)),
        PartQuery(1).encode(),
        SOMEONE_ELSES_ANSWER,
        encode_part_piece(ListPiece(1, bytes(8), 100, 0, 0, bytes(100)), SigningKey(bytes(32))),
    ]
    quiet = tries_under([], kind)
    assert tries_under(flood, kind) >= least_share * quiet > 10


def test_unsigned_answers_draw_no_token_that_waits_for_a_beacon(hint):
    hint[0] = 0.2
    air, rsu, obu = road()
    while not obu.pseudonym(air.now):
        serve_others(air, 0.01)
    asked = len(air.frames(Kind.REQUEST))
    air.stations.remove(rsu)
    serve_others(air, 1)
    assert len(air.frames(Kind.REQUEST)) == asked
    air.stations.append(rsu)
    assert air.run(4, until=lambda: len(air.frames(Kind.REQUEST)) > asked)
