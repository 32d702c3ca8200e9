import pytest

from support.air import START, Air, T, body_of, flip, seeded_pki
from tvss.errors import Reason
from tvss.events import ListMerged, PartMerged
from tvss.obu.drive_test import DriveTest
from tvss.revocation.broadcast import Edition
from tvss.revocation.coding import CodedList
from tvss.revocation.parts import ListPart, sign_part
from tvss.revocation.pcrl import SignedLists, pcrl_digest
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind, ListPiece, ListQuery, open_frame
from tvss.wire.list_frames import PartIndex, PartQuery, encode_part_piece, index_id

PIECES = (Kind.LIST_PIECE, Kind.PART_PIECE)
QUERIES = (Kind.LIST_QUERY, Kind.PART_QUERY)


@pytest.fixture
def pki():
    return seeded_pki()


@pytest.fixture(params=["whole", "parts"])
def signed(request, pki):
    """Makes lists as a 0.1.0 backend does, or as this one."""
    return pki.lists if request.param == "parts" else lambda *a, **k: SignedLists(pki.pcrl(*a, **k))


def rsu_with(pki, lists):
    rsu = pki.rsu()
    rsu.lists.install(lists, START)
    return rsu


def entries(obu, now=START):
    return obu.status(now)["pcrl"]["entries"]


def sent(air, kinds):
    return [wsm for kind in kinds for wsm in air.frames(kind)]


def is_piece(wsm):
    return open_frame(wsm)[0] in PIECES


def fetched(air):
    return {ListPiece.parse(body_of(wsm)).digest for wsm in sent(air, PIECES)}


def needed(lists):
    return sum(CodedList(raw).needed for raw in lists.parts or [lists.whole])


def tier(pki, count, ahead=0):
    return [(pki.window + ahead, pki.random_bytes(10)) for _ in range(count)]


@pytest.mark.parametrize(("count", "now"), [(0, START), (30, START + 3 * T)], ids=["empty", "expired"])
def test_a_list_with_nothing_live_costs_no_download(pki, signed, count, now):
    air = Air(rsu_with(pki, signed(count)), pki.obu(), now=now)
    air.run(1)
    assert sent(air, QUERIES + PIECES) == []


def test_a_list_is_sent_only_while_someone_asks_and_twenty_cost_little_more_than_one(pki, signed):
    lists = signed(4096)
    air = Air(rsu_with(pki, lists))
    air.run(0.2)
    assert sent(air, PIECES) == []
    air.stations += (crowd := [pki.obu(tokens=0) for _ in range(20)])
    air.run(0.7)
    assert [entries(obu) for obu in crowd] == [4096] * 20
    assert needed(lists) <= len(sent(air, PIECES)) <= 3 * needed(lists)


def test_the_whole_form_goes_on_the_air_only_for_a_vehicle_that_asks_for_it(pki):
    lists = pki.lists(1024)
    air = Air(rsu_with(pki, lists), pki.obu())
    air.run(0.3)
    assert fetched(air) == set(map(pcrl_digest, lists.parts))
    air.inject(ListQuery(1, pcrl_digest(lists.whole)).encode())
    air.run(0.3)
    assert len(air.frames(Kind.LIST_PIECE)) >= CodedList(lists.whole).needed


def test_a_long_list_arrives_under_loss(pki, signed):
    obu = pki.obu()
    air = Air(rsu_with(pki, signed(20_000)), obu, loss=0.3)
    assert air.run(5, until=lambda: air.events_of(ListMerged))
    assert air.events_of(ListMerged) == [ListMerged(20_000)]


def test_the_nearest_part_comes_first_is_sent_most_and_is_in_force_alone(pki):
    near, far, obu = tier(pki, 400), tier(pki, 400), pki.obu()
    lists = pki.sign_lists([near, tier(pki, 4000), far], {})
    air = Air(rsu_with(pki, lists), obu)
    air.run(1, until=lambda: air.events_of(PartMerged))
    held = obu.verifier.revocations
    assert (air.events_of(PartMerged), air.events_of(ListMerged)) == ([PartMerged(1, 0)], [])
    assert (held.lists_pc(*near[0]), held.lists_pc(*far[0])) == (True, False)
    air.run(1)
    assert held.lists_pc(*far[0])
    digests = [ListPiece.parse(body_of(wsm)).digest for wsm in sent(air, PIECES)][: needed(lists)]
    assert digests.count(pcrl_digest(lists.parts[0])) > digests.count(pcrl_digest(lists.parts[-1]))


@pytest.mark.parametrize("same_rsu", [True, False])
def test_an_unchanged_part_is_never_fetched_twice(pki, same_rsu):
    tiers, obu = [tier(pki, 400) for _ in range(3)], pki.obu()
    rsu = rsu_with(pki, pki.sign_lists(tiers, {77: 2**31}))
    Air(rsu, obu).run(0.3)
    tiers[1] += tier(pki, 1)
    newer, rsu = pki.sign_lists(tiers, {77: 2**31}), rsu if same_rsu else pki.rsu()
    rsu.lists.install(newer, START)
    air = Air(rsu, obu, now=START + 10)
    air.run(0.3)
    assert fetched(air) == {pcrl_digest(newer.parts[2])}
    assert obu.verifier.revocations.lists_pc(*tiers[1][-1])
    assert entries(obu) == (1201 if same_rsu else 1601)


def test_an_expired_part_is_left_out_of_the_index(pki):
    lists = pki.sign_lists([tier(pki, 400), tier(pki, 400, ahead=1)], {})
    air = Air(rsu_with(pki, lists), pki.obu(), now=START + T)
    air.run(0.3)
    assert fetched(air) == {pcrl_digest(lists.parts[1])}


def test_a_drive_test_fetches_everything_at_each_contact(pki, signed):
    lists, obu = signed(1024), DriveTest(pki.enrol_vehicle(16), {}, 100, random_bytes=pki.random_bytes)
    obu.set_position(TEST_PLACE)
    rsu = rsu_with(pki, lists)
    Air(rsu, obu).run(0.3)
    obu.downloads.fetch_again()
    air = Air(rsu, obu, now=START + 10)
    air.run(0.3)
    assert air.events_of(ListMerged) == [ListMerged(1024)]
    assert obu.downloads.list_bytes(obu.contacts.live[1]) == sum(map(len, lists.parts or [lists.whole]))


@pytest.mark.parametrize("same_rsu", [True, False])
def test_a_download_cut_short_keeps_its_pieces_for_the_rsu_that_gave_them(pki, signed, same_rsu):
    obu = pki.obu()
    listed = tier(pki, 2000)
    parts = [sign_part(listed, {}, pki.backend_key, pki.backend)] if signed == pki.lists else []
    lists = pki.sign_lists([listed], {})._replace(parts=parts)
    rsu = rsu_with(pki, lists)
    air = Air(rsu, obu)
    air.blocks = lambda _, __, wsm: is_piece(wsm) and ListPiece.parse(body_of(wsm)).number >= 5
    air.run(0.1)
    assert obu.status(air.now)["pcrl"]["pieces_held"] == 5
    air, heard = Air(rsu if same_rsu else rsu_with(pki, lists), obu, now=START + 60), []

    def blocks(sender, receiver, wsm):
        """The first five pieces are never heard again, nor more than it lacks."""
        if is_piece(wsm) and ListPiece.parse(body_of(wsm)).number >= 5 and len(heard) < needed(lists) - 5:
            heard.append(wsm)
            return False
        return is_piece(wsm)

    air.blocks = blocks
    air.run(0.5)
    assert entries(obu) == (2000 if same_rsu else 0)


def test_forged_pieces_and_indexes_are_counted_and_spoil_nothing(pki, signed):
    lists = signed(1024)
    rsu, obu = rsu_with(pki, lists), pki.obu()
    air = Air(rsu, obu)

    def forge_first(sender, receiver, wsm):
        if sender is rsu and open_frame(wsm)[0] in (*PIECES, Kind.PART_INDEX):
            air.inject(flip(wsm, -67))
        return False

    air.blocks = forge_first
    air.run(0.5)
    assert entries(obu) == 1024
    assert obu.drops[Reason.PIECE_FORGED] == needed(lists) + bool(lists.parts)


def test_a_recorded_index_does_not_displace_the_present_one(pki):
    lists, obu = pki.lists(1024), pki.obu()
    rsu = rsu_with(pki, lists)
    air = Air(rsu, obu)
    old = PartIndex(1, pcrl_digest(lists.whole), int(START) - 5, [(bytes(8), 500)]).encode(rsu.key)
    air.blocks = lambda sender, receiver, wsm: bool(sender is rsu and air.inject(old))
    air.run(0.3)
    assert entries(obu) == 1024
    assert all(len(PartQuery.parse(body_of(wsm)).missing) != 1 for wsm in air.frames(Kind.PART_QUERY))


def test_an_rsu_cannot_forge_a_list(pki, signed, monkeypatch):
    rsu, obu = pki.rsu(), pki.obu()
    pki.backend_key = rsu.key
    with monkeypatch.context() as patch:
        patch.setattr("tvss.revocation.pcrl.SignedList.verify", lambda *_: None)
        rsu.lists.publish(Edition(signed(10), pki.anchor, START))
    air = Air(rsu, obu)
    air.run(0.9)
    assert (entries(obu), obu.drops[Reason.LIST_FORGED] > 0) == (0, True)
    assert len(sent(air, QUERIES)) <= 2


def test_a_stolen_rsu_cannot_spoil_the_list_that_revokes_it(pki, signed):
    certificate, key = pki.enrol_rsu()
    stolen, obu = Rsu(pki.anchor, certificate, key), pki.obu()
    lists = signed(1024, rsus={certificate.number: certificate.not_after})
    stolen.lists.install(lists, START)
    air = Air(stolen, obu)

    def poison(sender, receiver, wsm):
        if sender is stolen and is_piece(wsm):
            piece = ListPiece.parse(body_of(wsm))
            encode = encode_part_piece if lists.parts else ListPiece.encode
            air.inject(encode(piece._replace(data=flip(piece.data, 0)), key))
        return sender is stolen and is_piece(wsm)

    air.blocks = poison
    air.run(0.025)
    assert obu.pseudonym(air.now).issuer.number == certificate.number
    air.stations.append(rsu_with(pki, lists))
    air.run(4, until=lambda: obu.drops[Reason.RSU_REVOKED] and obu.pseudonym(air.now))
    assert (obu.pseudonym(air.now).issuer.number, obu.rsus_in_range) == (2, 1)


def test_a_stolen_rsu_cannot_pass_a_short_index_off_as_another_rsus_list(pki):
    lists, obu = pki.lists(1024), pki.obu()
    Air(rsu_with(pki, lists._replace(parts=lists.parts[:1])), obu).run(0.3)
    assert entries(obu) == ListPart(lists.parts[0]).count
    Air(rsu_with(pki, lists), obu, now=START + 10).run(0.3)
    assert entries(obu) == 1024


def test_another_rsus_list_undoes_nothing(pki, signed):
    obu = pki.obu()
    air = Air(rsu_with(pki, signed(30)), obu)
    air.run(0.2)
    air.stations[0] = rsu_with(pki, signed(6))
    air.run(0.2)
    assert [entries(obu, START + n * T) for n in range(4)] == [36, 24, 12, 0]


def test_a_version_is_sent_to_its_end_however_fast_new_ones_come(pki, signed):
    rsu, obu, newer = rsu_with(pki, signed(4096)), pki.obu(), [signed(300 + n) for n in range(10)]
    air = Air(rsu, obu)
    air.run(1, until=lambda: sent(air, PIECES))
    for lists in newer:
        rsu.lists.install(lists, air.now)
        air.run(0.012)
    air.run(1)
    merged = air.events_of(ListMerged)
    assert (merged[0], merged[-1]) == (ListMerged(4096), ListMerged(309))


def pester(air, query, seconds):
    for _ in range(int(seconds * 500)):
        air.inject(query.encode())
        air.run(0.002)


def test_endless_queries_cannot_hold_a_new_list_back(pki):
    older, newer = pki.lists(1024), pki.lists(5)
    air = Air(rsu := rsu_with(pki, older))
    query = ListQuery(1, pcrl_digest(older.whole))
    pester(air, query, 0.02)
    rsu.lists.install(newer, air.now)
    assert rsu.lists.announcement(pki.window)[1] == len(older.whole)
    pester(air, query, 0.3)
    assert rsu.lists.announcement(pki.window)[1] == len(newer.whole)


@pytest.mark.parametrize("asks_for", ["the nearest part", "the index"])
def test_endless_queries_cannot_starve_the_other_parts(pki, asks_for):
    lists, obu = pki.lists(1024), pki.obu()
    air = Air(rsu_with(pki, lists), obu)
    index = [(pcrl_digest(raw), len(raw)) for raw in lists.parts]
    pester(air, PartQuery(1) if asks_for == "the index" else PartQuery(1, index_id(index), b"\xff"), 1)
    assert entries(obu) == 1024


def test_one_who_asks_gets_the_nearest_parts_first_with_no_piece_of_a_later_one_between(pki):
    lists = pki.lists(12_288)
    air = Air(rsu_with(pki, lists), pki.obu())
    air.run(1, until=lambda: air.events_of(ListMerged))
    order = [pcrl_digest(raw) for raw in lists.parts]
    ranks = [order.index(ListPiece.parse(body_of(wsm)).digest) for wsm in sent(air, PIECES)][: needed(lists)]
    assert ranks == sorted(ranks)


def test_under_a_duty_cycle_a_vehicle_that_has_gone_leaves_the_next_its_airtime(pki):
    air = Air(rsu := rsu_with(pki, pki.lists(12_288)), first := pki.obu())
    rsu.use_channel(congestion="etsi")
    air.run(1)
    air.stations.remove(first)
    air.run(1.6)
    pieces = len(sent(air, PIECES))
    air.run(2)
    assert 0 < pieces == len(sent(air, PIECES))


def test_a_query_that_comes_long_after_a_slow_beacon_has_not_lapsed(pki):
    lists, rsu = pki.lists(1024), pki.rsu(options=RsuOptions(beacon_interval=1.0))
    rsu.lists.install(lists, START)
    rsu.frames_to_send(START)
    index = [(pcrl_digest(raw), len(raw)) for raw in lists.parts]
    rsu.receive(PartQuery(1, index_id(index), b"\1").encode(), START + 0.8)
    assert any(map(is_piece, rsu.frames_to_send(START + 0.8)))


def test_a_stranger_cannot_make_a_vehicles_further_parts_lapse_for_ever(pki):
    """Empty queries slow the vehicle's own, and each of those is outbid by one for the parts that it has."""
    lists = pki.lists(12_288)
    air = Air(rsu := rsu_with(pki, lists), obu := pki.obu())
    rsu.use_channel(congestion="etsi")
    index = index_id([(pcrl_digest(raw), len(raw)) for raw in lists.parts])
    air.run(3)
    held = len(air.events_of(PartMerged))
    while air.now < START + 90 and len(air.events_of(PartMerged)) == held:
        air.capture.clear()
        air.inject(PartQuery(1, index).encode())
        if air.run(0.1, until=lambda: air.frames(Kind.PART_QUERY, obu)):
            air.inject(PartQuery(1, index, b"\xff" * held).encode())
    assert len(air.events_of(PartMerged)) > held
