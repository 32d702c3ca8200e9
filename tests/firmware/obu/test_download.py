import pytest

from support.air import START, Air, T, bench, body_of, flip
from tvss.errors import Reason
from tvss.events import ListMerged
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.wire.airtime import airtime
from tvss.wire.frames import Kind, ListPiece, ListQuery


@pytest.fixture
def pki():
    return bench()


def rsu_with(pki, pcrl, **options):
    rsu = pki.rsu(options=RsuOptions(**options))
    rsu.install_pcrl(pcrl, START)
    return rsu


def entries(obu, now=START):
    return obu.status(now)["pcrl"]["entries"]


def test_an_empty_list_costs_no_download(pki):
    air = Air(rsu_with(pki, pki.pcrl(0)), pki.obu())
    air.run(1)
    assert air.frames(Kind.LIST_QUERY) == air.frames(Kind.LIST_PIECE) == []


def test_a_list_whose_entries_have_all_expired_costs_no_download(pki):
    air = Air(rsu_with(pki, pki.pcrl(30)), pki.obu(), now=START + 3 * T)
    air.run(1)
    assert air.frames(Kind.LIST_QUERY) == []


def test_a_list_is_sent_only_while_someone_asks(pki):
    air = Air(rsu_with(pki, pki.pcrl(4096)))
    air.run(1)
    assert air.frames(Kind.LIST_PIECE) == []
    air.stations.append(pki.obu())
    air.run(3)
    assert 32 <= len(air.frames(Kind.LIST_PIECE)) <= 2 * 32 + 1


def test_twenty_listeners_cost_little_more_than_one(pki):
    crowd = [pki.obu(tokens=0) for _ in range(20)]
    air = Air(rsu_with(pki, pki.pcrl(4096)), *crowd)
    air.run(1)
    assert [entries(obu) for obu in crowd] == [4096] * 20
    assert len(air.frames(Kind.LIST_PIECE)) <= 2 * 32 + 5


def test_a_list_too_long_for_one_code_block_arrives_under_loss(pki):
    obu = pki.obu()
    air = Air(rsu_with(pki, pki.pcrl(40_000)), obu, loss=0.3)
    assert air.run(5, until=lambda: air.events_of(ListMerged))
    assert entries(obu) == 40_000
    assert {ListPiece.parse(body_of(wsm)).block for wsm in air.frames(Kind.LIST_PIECE)} == {0, 1, 2}


@pytest.mark.parametrize("same_rsu", [True, False])
def test_a_download_cut_short_keeps_its_pieces(pki, same_rsu):
    pcrl, obu = pki.pcrl(4096), pki.obu()
    rsu = rsu_with(pki, pcrl)
    air = Air(rsu, obu)
    air.run(1, until=lambda: obu.status(air.now)["pcrl"]["pieces_held"] == 20)
    air.stations = [obu]
    air.run(60)
    heard = []
    air.stations.append(rsu if same_rsu else rsu_with(pki, pcrl))

    def blocks(sender, receiver, wsm):
        """The first twenty pieces are never heard again, nor more than the twelve that it lacks."""
        if len(wsm) < 1000:
            return False
        if ListPiece.parse(body_of(wsm)).number < 21 or len(heard) == 12:
            return True
        heard.append(wsm)
        return False

    air.blocks = blocks
    air.run(1)
    assert entries(obu) == 4096


def test_forged_pieces_are_counted_and_spoil_nothing(pki):
    rsu, obu = rsu_with(pki, pki.pcrl(1024)), pki.obu()
    air = Air(rsu, obu)

    def forge_first(sender, receiver, wsm):
        if sender is rsu and len(wsm) > 1000:
            air.inject(flip(wsm, 100))
        return False

    air.blocks = forge_first
    air.run(1)
    assert entries(obu) == 1024
    assert obu.drops[Reason.PIECE_FORGED] == 8


def test_an_rsu_cannot_forge_a_list(pki):
    rsu, obu = pki.rsu(), pki.obu()
    pki.backend_key = pki.enrol_rsu()[1]
    forged = pki.pcrl(10)
    rsu.install_pcrl(bench().pcrl(10), START)
    rsu.lists.broadcast.offer(forged)
    air = Air(rsu, obu)
    air.run(0.9)
    assert (entries(obu), obu.drops[Reason.LIST_FORGED] > 0) == (0, True)
    assert len(air.frames(Kind.LIST_QUERY)) == 1


def test_a_stolen_rsu_cannot_spoil_the_list_that_revokes_it(pki):
    certificate, key = pki.enrol_rsu()
    stolen, obu = Rsu(pki.anchor, certificate, key), pki.obu()
    pcrl = pki.pcrl(1024, rsus={certificate.number: certificate.not_after})
    stolen.install_pcrl(pcrl, START)
    air = Air(stolen, obu)

    def poison(sender, receiver, wsm):
        if sender is stolen and len(wsm) > 1000:
            piece = ListPiece.parse(body_of(wsm))
            air.inject(piece._replace(data=flip(piece.data, 0)).encode(key))
            return True
        return False

    air.blocks = poison
    air.run(0.025)
    assert obu.pseudonym(air.now).issuer.number == certificate.number
    air.stations.append(rsu_with(pki, pcrl))
    air.run(4)
    assert obu.pseudonym(air.now).issuer.number == 2
    assert obu.drops[Reason.RSU_REVOKED] > 0
    assert obu.rsus_in_range == 1


def test_lists_are_merged_so_an_old_one_undoes_nothing(pki):
    obu = pki.obu()
    air = Air(rsu_with(pki, pki.pcrl(30)), obu)
    air.run(1)
    air.stations[0] = rsu_with(pki, pki.pcrl(6))
    air.run(1)
    assert [entries(obu, START + n * T) for n in range(4)] == [36, 24, 12, 0]


def test_a_version_is_sent_to_its_end_however_fast_new_ones_come(pki):
    rsu, obu = rsu_with(pki, pki.pcrl(4096)), pki.obu()
    air = Air(rsu, obu)
    air.run(0.02)
    for _ in range(10):
        rsu.install_pcrl(pki.pcrl(4000), air.now)
        air.run(0.012)
    assert entries(obu) == 4096
    air.run(1)
    assert entries(obu) == 8096


def pester(air, rsu, seconds):
    query = ListQuery(1, rsu.lists.broadcast.current.digest).encode()
    for _ in range(int(seconds * 100)):
        air.inject(query)
        air.run(0.01)


def test_endless_queries_cannot_hold_a_new_list_back(pki):
    rsu, newer = rsu_with(pki, pki.pcrl(1024)), pki.pcrl(5)
    air = Air(rsu)
    pester(air, rsu, 0.02)
    rsu.install_pcrl(newer, air.now)
    assert rsu.lists.broadcast.current.size != len(newer)
    pester(air, rsu, 0.3)
    assert rsu.lists.broadcast.current.size == len(newer)


def test_the_broadcast_keeps_under_its_airtime_cap_and_halves_it_for_one_who_never_stops(pki):
    rsu = rsu_with(pki, pki.pcrl(4096), list_airtime=0.5)
    air = Air(rsu)
    pester(air, rsu, 12)

    def share(since):
        return sum(
            airtime(len(w), 6) for time, _, w in air.capture if len(w) > 1000 and 0 <= time - since < 1
        )

    assert share(START) == pytest.approx(0.5, abs=0.02)
    assert share(START + 10.5) == pytest.approx(0.25, abs=0.02)
