import pytest

from support.air import START, Air, seeded_pki
from tvss.component import Moment
from tvss.transmit.contention import Contention
from tvss.transmit.pacer import Pacer
from tvss.transmit.priority import Category, InCrowd, Manner, MessageFrame, category_of, kind_of
from tvss.transmit.transmitter import KERNEL_FRAMES, Transmitter
from tvss.wire.airtime import airtime
from tvss.wire.frames import Kind, frame


class Source:
    wanted = True

    def __init__(self, kind=Kind.LIST_PIECE):
        self.next_frame = lambda now: frame(kind, bytes(1387))
        self.expire = lambda now: None


def paced(transmitter, *sources, cap=0.9, seconds=1):
    pacer, now, frames = Pacer(cap, sources, lambda: transmitter, Contention()), START, []
    while now < START + seconds:
        frames += pacer.poll(Moment(now, now))
        assert pacer.due > now
        now = pacer.due
    return frames


def test_no_bulk_frame_is_made_while_the_kernel_has_a_backlog():
    transmitter = Transmitter()
    transmitter.backlog = lambda: KERNEL_FRAMES
    assert paced(transmitter, Source()) == []


def test_answers_that_have_just_gone_to_the_kernel_leave_room_for_bulk_but_pieces_do_not():
    transmitter = Transmitter()
    transmitter.backlog = lambda: KERNEL_FRAMES
    for kind, room in ((Kind.ANSWERS, KERNEL_FRAMES), (Kind.PART_PIECE, 0)):
        transmitter.schedule([frame(kind, b"")] * KERNEL_FRAMES, START)
        assert transmitter.room_for_bulk() == room


def test_bulk_yields_to_others_on_the_channel_but_is_never_starved():
    shares = []
    for load in (0.0, 0.3, 0.95):
        transmitter = Transmitter()
        transmitter.load.measured = load
        shares.append(len(paced(transmitter, Source())) * airtime(1400, 6))
    assert shares[0] == pytest.approx(0.9, abs=0.01)
    assert 0.05 < shares[2] < shares[1] < 0.7


def test_bulk_keeps_under_its_cap_and_halves_it_for_one_who_never_stops_asking():
    first, eleven, twelve = (len(paced(Transmitter(), Source(), cap=0.5, seconds=s)) for s in (1, 11, 12))
    assert first * airtime(1400, 6) == pytest.approx(0.5, abs=0.02)
    assert (twelve - eleven) * airtime(1400, 6) == pytest.approx(0.25, abs=0.02)


def test_sources_take_turns():
    kinds = [kind_of(wsm) for wsm in paced(Transmitter(), Source(), Source(Kind.TOKEN_PART))]
    assert abs(kinds.count(Kind.LIST_PIECE) - kinds.count(Kind.TOKEN_PART)) <= 1


def test_the_exchange_goes_ahead_of_lists_and_those_ahead_of_messages():
    kinds = [Kind.MESSAGE, Kind.LIST_PIECE, Kind.BEACON, Kind.REQUEST, Kind.ANSWERS]
    sent = Transmitter().schedule([frame(kind, b"") for kind in kinds], START)
    assert [kind_of(wsm) for wsm in sent] == [*kinds[2:], Kind.LIST_PIECE, Kind.MESSAGE]
    assert [category_of(wsm) for wsm in sent[2:]] == [Category.VOICE, Category.VIDEO, Category.BEST_EFFORT]
    assert category_of(MessageFrame.of(sent[-1], Manner(urgent=True))) == Category.VIDEO
    assert category_of(InCrowd(sent[1])) == Category.BEST_EFFORT


def test_messages_on_a_second_channel_neither_wait_for_the_first_nor_load_it():
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    air.run(1)
    obu.use_channel(6.0, "etsi")
    obu.use_message_channel(6.0, "off")
    for number in range(50):
        obu.send(b"%d" % number, air.now)
    air.run(0.2)
    assert len(air.frames(Kind.MESSAGE)) == 50
    for step in range(200):
        obu.receive(air.frames(Kind.MESSAGE)[0], air.now + step / 1000)
    assert obu.message_transmitter.load.at(air.now + 0.2) > 0.3 > obu.transmitter.load.at(air.now + 0.2)
