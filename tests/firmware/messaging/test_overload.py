"""An OBU on a CPU like the board's, where a signature check takes its time and frames keep arriving."""

import random
from collections import Counter, deque
from statistics import mean
from types import SimpleNamespace

import pytest

from support.air import START, body_of, flip, seeded_pki
from support.neighbours import PSID, delivered, hear, stream_frame_of
from tvss.component import Moment
from tvss.errors import Reason
from tvss.messaging.checking import TURN_SECONDS
from tvss.pki import crypto
from tvss.transmit.priority import Manner, is_message, kind_of
from tvss.wire.frames import Kind, frame
from tvss_lab.harness.issued import vehicles_with_pcs

CAPACITY = 1300  # verifications a second
SENDERS = 390  # at 10 Hz, three times that
FRAMES_PER_READ = 64


class SlowBox:
    """The daemon's loop, with time that passes only by its work and by waiting."""

    def __init__(self, obu, monkeypatch, frame_cost=0.0):
        self._frame_seconds = frame_cost / CAPACITY
        self.obu, self.now, self.heard, self.verifications = obu, START, [], 0
        lib = crypto.lib

        def slowly(*arguments):
            self.now += 1 / CAPACITY
            self.verifications += 1
            return lib.crypto_sign_open(*arguments)

        monkeypatch.setattr(crypto, "lib", SimpleNamespace(**{**vars(lib), "crypto_sign_open": slowly}))

    def run(self, traffic, rsu=None, rsu_from=START):
        """Until the traffic ends, or with an RSU until the OBU has its PC."""
        obu, air = self.obu, deque(sorted(traffic))
        while air:
            for _ in range(FRAMES_PER_READ):
                if air and air[0][0] <= self.now:
                    obu.receive(air.popleft()[1], self.now)
                    self.now += self._frame_seconds
            if rsu and obu.pseudonym(self.now):
                return
            sent = obu.frames_to_send(self.now)
            self.heard += [(self.now, message) for message in delivered(obu)]
            if rsu and self.now >= rsu_from:
                for wsm in sent:
                    rsu.receive(wsm, self.now)
                if answers := rsu.frames_to_send(self.now):  # they queue behind all that came before
                    air = deque(sorted([*air, *((self.now + 0.001, wsm) for wsm in answers)]))
            timers = [obu.next_timer(), air[0][0] if air else self.now]
            self.now = max(
                self.now + 1e-5, min(*timers, max(rsu.next_timer(), rsu_from) if rsu else timers[0])
            )

    def heard_from(self, since):
        return Counter(message.pseudonym.id for at, message in self.heard if at >= since)


def ten_hz(vehicles, seconds):
    times = [START + n / 10 / len(vehicles) for n in range(round(10 * seconds) * len(vehicles))]
    return [(at, stream_frame_of(vehicles[n % len(vehicles)], b"%d" % n, at)) for n, at in enumerate(times)]


def forged(wsm, later_ms, salt):
    """It names the same sender, and claims to be newer."""
    body = body_of(wsm)
    at = 8 if kind_of(wsm) == Kind.SHORT_MESSAGE else 230
    time = (int.from_bytes(body[at : at + 4], "big") + later_ms).to_bytes(4, "big")
    return frame(kind_of(wsm), body[:at] + time + body[at + 4 : -64] + salt.randbytes(32) + body[-32:])


@pytest.fixture(scope="module")
def road():
    pki = seeded_pki()
    vehicles = vehicles_with_pcs(pki, SENDERS, 1)
    return pki, [vehicle.pseudonym(START).id for vehicle in vehicles], ten_hz(vehicles, 2)


def test_nothing_is_verified_without_a_listener(road, monkeypatch):
    plain = frame(Kind.MESSAGE, vehicles_with_pcs(road[0], 1)[0].sign(b"", START))
    box = SlowBox(road[0].obu(), monkeypatch)
    box.obu.inbox.listening = False
    box.run([(START, plain), *road[2][:1000]])
    assert (box.verifications, box.obu.drops) == (0, {Reason.OVERHEARD: 1001})


def test_at_three_times_its_capacity_it_hears_every_sender_evenly_and_only_their_newest(road, monkeypatch):
    pki, senders, traffic = road
    box = SlowBox(pki.obu(), monkeypatch)
    box.run(traffic)
    counts = box.heard_from(START + 1.2)
    assert set(counts) == set(senders)
    assert max(counts.values()) - min(counts.values()) <= 2
    waits = [at - traffic[int(message.payload)][0] for at, message in box.heard if at >= START + 1.2]
    assert max(waits) < 0.11
    assert box.obu.drops[Reason.OVERLOAD] > len(traffic) / 2


def test_at_three_times_its_capacity_it_gets_its_pc_within_twice_an_idle_ones_time(road, monkeypatch):
    pki, _, traffic = road

    def seconds_to_pc(traffic, meets):
        with monkeypatch.context() as patch:
            box = SlowBox(pki.obu(), patch, frame_cost=0.15)  # of a verification, to read and queue one
            box.run(traffic, pki.rsu(), meets)
        assert box.obu.pseudonym(box.now)
        return box.now - meets

    idle = seconds_to_pc([(START + 2, b"")], START)
    assert mean(seconds_to_pc(traffic[:2400], START + at) for at in (0.15, 0.251, 0.352)) <= 2 * idle


def test_a_sender_that_floods_takes_nothing_from_the_others(monkeypatch):
    pki = seeded_pki()
    receiver, greedy, *others = vehicles_with_pcs(pki, 42, 1)
    flood = [(START + n / 3500, stream_frame_of(greedy, b"", START + n / 3500, n % 50)) for n in range(3500)]
    box = SlowBox(receiver, monkeypatch)
    box.run([*flood, *ten_hz(others, 1)])
    counts = box.heard_from(START + 0.4)
    assert min(counts[other.pseudonym(START).id] for other in others) >= 5


def test_a_senders_rare_type_is_not_displaced_by_its_frequent_one(monkeypatch):
    receiver, sender = vehicles_with_pcs(seeded_pki(), 2, 1)
    times = [START + n / 4000 for n in range(2000)]
    box = SlowBox(receiver, monkeypatch)
    box.run([(at, stream_frame_of(sender, b"%d" % n, at, int(n % 500 == 100))) for n, at in enumerate(times)])
    assert {b"%d" % n for n in range(100, 2000, 500)} <= {message.payload for _, message in box.heard}


@pytest.mark.parametrize(("forgeries_each", "share"), [(3, 0.9), (30, 0.25)])
def test_forgeries_that_follow_each_real_message_silence_nobody(monkeypatch, forgeries_each, share):
    pki, salt = seeded_pki(), random.Random(0)
    receiver, *vehicles = vehicles_with_pcs(pki, 151, 1)
    traffic = ten_hz(vehicles, 2)
    victims = {vehicle.pseudonym(START).id for vehicle in vehicles[::30]}
    for at, wsm in traffic[::30]:
        traffic += [(at + n / 4000, forged(wsm, n, salt)) for n in range(1, forgeries_each + 1)]
    box = SlowBox(receiver, monkeypatch)
    box.run(traffic)
    counts = box.heard_from(START + 0.5)
    assert len(counts) == len(vehicles)
    assert mean(counts[victim] for victim in victims) >= 15 * share
    assert (
        mean(count for sender, count in counts.items() if sender not in victims) >= 1.5 * CAPACITY / 2 / 150
    )


def test_made_up_chains_leave_half_the_capacity_to_known_senders(monkeypatch):
    pki, salt = seeded_pki(), random.Random(0)
    receiver, *vehicles = vehicles_with_pcs(pki, 41, 1)
    traffic = ten_hz(vehicles, 1)
    body = body_of(traffic[0][1])
    fakes = [
        frame(Kind.CHAINED_MESSAGE, body[:119] + salt.randbytes(10) + body[129:-64] + flip(body[-64:], 0))
        for _ in range(2400)
    ]
    box = SlowBox(receiver, monkeypatch)
    box.run([*traffic, *((START + 0.2 + n / 3000, wsm) for n, wsm in enumerate(fakes))])
    assert box.obu.drops[Reason.PC_FORGED] > 400
    assert len(box.heard) >= len(traffic) - 10


def test_a_burst_that_the_box_can_keep_up_with_arrives_whole_and_in_order():
    receiver, sender = vehicles_with_pcs(seeded_pki(), 2, 1)
    burst = [stream_frame_of(sender, b"%d" % n, START) for n in range(256)]
    assert [int(message.payload) for message in hear(receiver, *burst)] == list(range(256))


def test_a_slow_box_that_holds_its_pc_still_keeps_its_turns_short(road, monkeypatch):
    box = SlowBox(vehicles_with_pcs(road[0], 1)[0], monkeypatch)
    box.run(road[2][:1500])
    assert max(Counter(at for at, _ in box.heard).values()) <= TURN_SECONDS * CAPACITY


def one_off(vehicle, payload, at):
    vehicle.outbox.add(payload, at, PSID, beat=at, manner=Manner(periodic=False))
    [wsm] = vehicle.outbox.poll(Moment(at, at))
    return at, wsm


def test_no_one_off_gives_way_to_the_stream_that_shares_its_psid(road, monkeypatch):
    pki, _, traffic = road
    [sender] = vehicles_with_pcs(pki, 1, 1)
    own = []
    for beat in range(16):
        at = START + beat / 10
        own += [one_off(sender, b"warning %d" % beat, at)] if beat in (8, 11) else []
        own.append((at + 0.001, stream_frame_of(sender, b"beat %d" % beat, at + 0.001)))
    box = SlowBox(pki.obu(), monkeypatch)
    box.run([*traffic, *own])
    heard = [message.payload for _, message in box.heard if not message.payload.isdigit()]
    assert [payload for payload in heard if payload.startswith(b"warning")] == [b"warning 8", b"warning 11"]
    assert len(heard) < len(own) - 4  # the stream was thinned


def test_a_junctions_map_is_not_displaced_by_the_phases_that_share_its_psid(road, monkeypatch):
    pki, _, traffic = road
    rsu, own = pki.rsu(), []
    for tick in range(16):
        at = START + tick / 10
        for payload in [b"map %d" % tick] * (tick % 5 == 0) + [b"phases %d" % tick]:
            rsu.outbox.add(payload, at, 0x82)
        own += [(at + n / 1000, wsm) for n, wsm in enumerate(filter(is_message, rsu.frames_to_send(at)))]
    box = SlowBox(pki.obu(), monkeypatch)
    box.run([*traffic, *own])
    heard = [message.payload for _, message in box.heard if not message.payload.isdigit()]
    assert [payload for payload in heard if payload.startswith(b"map")] == [
        b"map %d" % n for n in (0, 5, 10, 15)
    ]


def test_a_box_that_is_behind_delivers_each_senders_messages_in_order(road, monkeypatch):
    pki, _, traffic = road
    box, last = SlowBox(pki.obu(), monkeypatch), {}
    box.run(traffic[:4000])
    for _, message in box.heard:
        assert int(message.payload) > last.get(message.pseudonym.id, -1)
        last[message.pseudonym.id] = int(message.payload)
    assert len(box.heard) > len(last) > SENDERS / 2
