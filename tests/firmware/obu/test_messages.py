import pytest

from support.air import START, Air, T, flip, north, seeded_pki
from tvss.component import Moment
from tvss.errors import Refused
from tvss.events import MessageHeard
from tvss.messaging.outbox import QUEUED_MESSAGES
from tvss.pki.report import REPORT_CONTEXT, REPORTS_PER_PC, Report
from tvss.revocation.pcrl import SignedLists
from tvss.wire.backhaul import REPORT_RECORD
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD, Kind, frame


class Road:
    def __init__(self):
        self.pki = seeded_pki()
        self.rsu, self.alice, self.bob = self.pki.rsu(), self.pki.obu(), self.pki.obu()
        self.air = Air(self.rsu, self.alice, self.bob)
        self.air.run(0.5)

    def heard(self, station):
        return [event.message.payload for event in self.air.events_of(MessageHeard, station)]

    def reports(self):
        records = [record[1:] for record in self.air.records() if record.startswith(REPORT_RECORD)]
        verifier = self.rsu.verifier
        return [Report.read(verifier.authenticate(record, REPORT_CONTEXT), verifier) for record in records]


@pytest.fixture
def road():
    return Road()


def test_messages_arrive_in_order_and_once_each(road):
    road.air.repeats = 1.0
    payloads = [b"", b"one", bytes(MAX_BROADCAST_PAYLOAD)]
    for payload in payloads:
        road.alice.send(payload, road.air.now)
    road.air.run(0.11)
    assert road.heard(road.bob) == payloads


def test_an_rsu_verifies_messages_only_while_someone_listens(road):
    for road.rsu.inbox.listening in (False, True):
        road.alice.send(b"%d" % road.rsu.inbox.listening, road.air.now)
        road.air.run(0.2)
    assert road.heard(road.rsu) == [b"1"]


@pytest.mark.parametrize(
    "why", ["message_forged", "message_stale", "outside_window", "outside_area", "pc_revoked", "rsu_revoked"]
)
def test_a_bad_message_is_counted_under_its_own_reason_from_the_air_and_from_a_program(road, why):
    pki, bob, air = road.pki, road.bob, road.air
    signed = road.alice.sign(b"hello", air.now)
    if why.endswith("revoked"):
        listed = (
            {"pseudonyms": [road.alice.pseudonym(air.now)]} if why == "pc_revoked" else {"rsus": {1: 2**31}}
        )
        road.rsu.lists.install(SignedLists(pki.pcrl(**listed)), air.now)
        air.run(0.2)
    if why == "outside_area":
        bob.set_position(north(500_000))
    signed = flip(signed) if why == "message_forged" else signed
    now = air.now + {"message_stale": 11, "outside_window": T}.get(why, 0)
    bob.drops.clear()
    bob.receive(frame(Kind.MESSAGE, signed), now)
    bob.inbox.poll(Moment(now, now))
    with pytest.raises(Refused, match=why):
        bob.verify(signed, now)
    assert bob.status(now)["drops"] == {why: 2}


def test_a_lost_fix_does_not_stop_messages(road):
    road.alice.set_position(None)
    road.bob.set_position(None)
    assert (
        road.bob.verify(road.alice.sign(b"in a tunnel", road.air.now), road.air.now).payload == b"in a tunnel"
    )


def test_the_pseudonym_changes_with_the_window_far_from_any_rsu(road):
    messages = [road.bob.verify(road.alice.sign(b"", START + n * T), START + n * T) for n in (1, 2)]
    assert messages[0].pseudonym.public != messages[1].pseudonym.public
    with pytest.raises(Refused, match="no_pseudonym"):
        road.alice.sign(b"", START + 3 * T)


def test_sending_has_limits(road):
    with pytest.raises(Refused, match="too_long"):
        road.alice.send(bytes(MAX_BROADCAST_PAYLOAD + 1), road.air.now)
    for _ in range(QUEUED_MESSAGES):
        road.alice.send(b"", road.air.now)
    with pytest.raises(Refused, match="overload"):
        road.alice.send(b"", road.air.now)


def test_the_longest_report_waits_for_an_rsu_and_reaches_it_once_under_loss(road):
    air, evidence = road.air, road.alice.sign(bytes(MAX_BROADCAST_PAYLOAD), road.air.now)
    air.stations.remove(road.rsu)
    air.run(2)
    road.bob.report(evidence, "x" * 255)
    air.run(T)
    air.loss = 0.3
    air.stations.append(road.rsu)
    air.run(3)
    [report] = road.reports()
    assert (report.evidence.raw, report.note) == (evidence, "x" * 255)
    assert report.reporter.pseudonym.id == road.bob.pseudonym(air.now).id
    assert road.bob.reports.queue == []


def test_a_report_too_long_for_an_old_rsu_holds_up_no_other(road, monkeypatch):
    monkeypatch.setattr("tvss.wire.frames.MAX_FRAGMENTS", 2)
    for payload in (bytes(MAX_BROADCAST_PAYLOAD), b"short"):
        road.bob.report(road.alice.sign(payload, road.air.now), "")
    road.air.run(1)
    assert ([report.evidence.payload for report in road.reports()], len(road.bob.reports.queue)) == (
        [b"short"],
        1,
    )


def test_an_rsu_reports_as_itself_once_for_each_message_and_within_one_reporters_share(road):
    now, lies = (
        Moment(road.air.now, road.air.now),
        [road.alice.sign(b"%d" % n, road.air.now) for n in range(17)],
    )
    with pytest.raises(Refused, match="message_forged"):
        road.rsu.report(flip(lies[0]), "", now)
    for lie in [lies[0], *lies[:REPORTS_PER_PC]]:
        road.rsu.report(lie, "too fast", now)
    with pytest.raises(Refused, match="overload"):
        road.rsu.report(lies[-1], "", now)
    road.bob.report(lies[-1], "")
    road.air.run(2)
    assert [(r.evidence.raw, r.is_from_rsu) for r in road.reports()] == [
        (lie, lie != lies[-1]) for lie in lies
    ]


def test_forged_evidence_is_not_queued(road):
    with pytest.raises(Refused, match="message_forged"):
        road.bob.report(flip(road.alice.sign(b"", road.air.now)), "")


def test_one_reporter_cannot_fill_the_spool_and_keeps_what_was_not_taken(road):
    for count in range(REPORTS_PER_PC + 1):
        road.bob.report(road.alice.sign(b"%d" % count, road.air.now), "")
        road.air.run(0.3)
    assert (len(road.reports()), len(road.bob.reports.queue)) == (REPORTS_PER_PC, 1)
