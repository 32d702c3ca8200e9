"""What a vehicle's lists show of its past, to a stolen RSU or to a thief with its disk."""

import pytest

from support.air import START, Air, T, body_of, north, seeded_pki
from support.rogue import SILENCE, LyingRsu
from tvss.daemon.obu_storage import StoredRevocations
from tvss.host.log import Log
from tvss.revocation.coding import Cut
from tvss.revocation.pcrl import SignedLists, pcrl_digest
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind, ListPiece
from tvss.wire.list_frames import PartIndex, PartQuery, encode_part_piece

CONTACT = 0.3  # seconds; shorter than the pause after a spoilt list
CELL = 6000  # metres: a little more than one cell of the lists' grid
LIST_DIGEST = b"any list"


@pytest.fixture
def pki():
    return seeded_pki()


def cell_list(pki, ahead=2):
    return pki.sign_lists([[(pki.window + ahead, pki.random_bytes(10)) for _ in range(400)]], {})


def index_of(*lists):
    return [(pcrl_digest(raw), len(raw)) for each in lists for raw in each.parts]


def pass_rsu(pki, obu, lists, now, place=TEST_PLACE, stored=None, rsu=None):
    rsu = rsu or pki.rsu(place)
    if lists:
        rsu.lists.install(lists, now)
    obu.set_position(place)
    air = Air(rsu, obu, now=now)
    air.on_event = lambda station, event: stored and station is obu and stored.handle(event)
    air.run(CONTACT)
    return air


def rogue_rsu(pki, place=TEST_PLACE):
    """It announces a list in parts, and sells nothing."""
    announced = {"list_digest": LIST_DIGEST, "list_size": 1000, "list_parts": True, "issuing": False}
    return LyingRsu.at(pki, place, lambda ahead: SILENCE, **announced)


def pass_rogue(rogue, obu, index, now, junk=()):
    """The rogue offers an index, then all but one piece of each part in `junk`. Returns what was asked."""
    number = rogue.certificate.number
    obu.set_position(rogue.certificate.position)
    air = Air(rogue, obu, now=now)
    air.run(0.05)
    air.inject(PartIndex(number, LIST_DIGEST, int(air.now), index).encode(rogue.key), rogue)
    air.run(0.05)
    asked = [PartQuery.parse(body_of(wsm)).missing for wsm in air.frames(Kind.PART_QUERY, obu)]
    for digest, size in junk:
        cut = Cut.of(size)
        for piece in range(cut.needed - 1):
            made_up = ListPiece(number, digest, size, 0, piece, bytes(cut.piece_size))
            air.inject(encode_part_piece(made_up, rogue.key), rogue)
    air.run(0.05)
    return next((list(counts) for counts in asked if counts), [])


def all_of(index):
    return [Cut.of(size).needed for _, size in index]


def test_a_stolen_rsus_junk_pieces_do_not_keep_its_revocation_from_a_vehicle(pki):
    stolen, obu = rogue_rsu(pki), pki.obu()
    number = stolen.certificate.number
    lists = pki.lists(400, rsus={number: stolen.certificate.not_after})
    pass_rogue(stolen, obu, index_of(lists), START, junk=index_of(lists)[:1])
    assert obu.downloads.pieces_held
    pass_rsu(pki, obu, lists, START + 30, north(1000))
    assert number in obu.revocations.rsus


@pytest.mark.parametrize("later", [T, 96 * T], ids=["a window later", "a day later"])
@pytest.mark.parametrize("same_rsu", [True, False])
def test_a_mark_made_of_junk_pieces_does_not_show_under_a_later_pseudonym(pki, same_rsu, later):
    planter, obu = rogue_rsu(pki), pki.obu(tokens=100)
    index = [(bytes([bit]) * 8, 2000) for bit in range(32)]
    pass_rogue(planter, obu, index, START, junk=index[::3])
    assert obu.downloads.pieces_held == len(index[::3])
    reader = planter if same_rsu else rogue_rsu(pki, north(50_000))
    assert pass_rogue(reader, obu, index, START + later) == all_of(index)


def test_a_mark_made_of_true_parts_that_list_no_pc_does_not_show_under_a_later_pseudonym(pki):
    obu, old_lists = pki.obu(), [pki.sign_lists([], {number: 2**31}) for number in range(70, 74)]
    for hop, lists in enumerate(old_lists[::2]):
        pass_rsu(pki, obu, lists, START + 10 * hop)
    assert set(obu.revocations.rsus) == {70, 72}
    assert pass_rogue(rogue_rsu(pki), obu, index_of(*old_lists), START + T) == all_of(index_of(*old_lists))


def test_a_part_query_shows_the_cells_passed_under_this_pseudonym_and_none_from_before(pki):
    obu, cells = pki.obu(), [cell_list(pki) for _ in range(4)]
    for cell, now in enumerate((START, START + 200, START + T)):
        pass_rsu(pki, obu, cells[cell], now, north(CELL * cell))
    asked = pass_rogue(rogue_rsu(pki, north(CELL * 2.5)), obu, index_of(*cells), START + T + 30)
    assert [bool(pieces) for pieces in asked] == [True, True, False, True]
    assert obu.revocations.count_from(0) == 1200  # what it asks for again stays in force


@pytest.mark.parametrize("in_parts", [True, False])
def test_an_rsu_cannot_tell_a_vehicle_that_has_come_back_by_its_silence(pki, in_parts):
    obu, rsu, lists = pki.obu(), pki.rsu(), cell_list(pki)
    pass_rsu(pki, obu, lists if in_parts else SignedLists(lists.whole), START, rsu=rsu)
    Air(obu, now=START + 10).run(0.1)
    air = pass_rsu(pki, obu, None, START + T, rsu=rsu)
    assert air.frames(Kind.PART_QUERY if in_parts else Kind.LIST_QUERY, obu)


def test_a_vehicle_that_stays_by_an_rsu_does_not_fetch_its_list_again_in_each_window(pki):
    obu, edge = pki.obu(), (pki.window + 1) * T
    air = pass_rsu(pki, obu, cell_list(pki), edge - 2 * CONTACT)
    assert obu.revocations.count_from(0) == 400
    air.capture.clear()
    air.run(3 * CONTACT)
    assert air.frames(Kind.PART_QUERY) == []


@pytest.mark.parametrize(
    ("ahead", "stolen_in", "found"),
    [(2, 0, [2]), (2, 1, [2]), (0, 8, [])],
    ids=["at once", "later", "expired"],
)
def test_a_stolen_obus_disk_shows_no_cell_but_its_last_and_that_only_until_it_expires(
    pki, tmp_path, ahead, stolen_in, found
):
    obu, cells = pki.obu(), [cell_list(pki, ahead) for _ in range(3)]
    stored = StoredRevocations(obu.revocations, str(tmp_path), Log("test"))
    for cell, lists in enumerate(cells):
        pass_rsu(pki, obu, lists, START + 200 * cell, north(CELL * cell), stored)
    stored.finish()
    # This RSU has no list, and its beacon proves how late it is.
    pass_rsu(pki, obu, None, START + 500 + stolen_in * T, north(CELL * 2), stored)
    stored.finish()
    disk = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    parts = [lists.parts[0] for lists in cells]
    assert [cell for cell, part in enumerate(parts) if part in disk or pcrl_digest(part) in disk] == found
