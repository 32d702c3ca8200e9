import json
import random
import struct

import pytest

from support.air import north
from tvss.cli.main import main
from tvss.diagnose.link_test import MAX_RSUS, LinkTest
from tvss.host.link import LocalLink
from tvss.host.monitor import read_radiotap
from tvss.revocation.held import Revocations
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki
from tvss.wire.frames import Kind, frame, open_frame

NOW = 1_800_000_000


@pytest.fixture(scope="module")
def pki():
    return ThrowawayPki(NOW)


def beacon(pki, position=TEST_PLACE):
    return pki.rsu(position=position).frames_to_send(NOW)[0]


def report(test, up, now=NOW):
    latitude, longitude = TEST_PLACE.degrees
    return test.report({"time": {"now": now}, "position": {"latitude": latitude, "longitude": longitude}}, up)


@pytest.mark.parametrize("beat", [0.01, 0.025, 0.1])
@pytest.mark.parametrize("loss", [0, 0.1, 0.5, 0.8])
def test_the_beat_and_the_loss_are_found_from_late_and_missing_beacons(pki, beat, loss):
    chance, test, wsm = random.Random(1), LinkTest(pki.anchor, Revocations()), beacon(pki)
    arrived = {number * beat: chance.random() >= loss for number in range(round(20 / beat))}
    for time in filter(arrived.get, arrived):
        test.hear(wsm, time + chance.uniform(0, 0.003), -60)
    (rsu,) = report(test, 20)
    recent = [heard for time, heard in arrived.items() if time > 15]
    assert rsu["beacon_interval_ms"] == pytest.approx(1000 * beat, abs=1)
    assert rsu["beacons_lost"] == pytest.approx(1 - sum(recent) / len(recent), abs=0.03)


def test_an_rsu_that_falls_silent_stays_in_view_as_its_loss_rises(pki):
    test, wsm = LinkTest(pki.anchor, Revocations()), beacon(pki, north(300))
    for number in range(400):
        test.hear(wsm, number / 40, -70 - (number >= 360))
    rows = [report(test, up, NOW + up - 10)[0] for up in (10, 12.5, 16)]
    assert [row["beacons_lost"] for row in rows] == pytest.approx([0, 0.5, 1], abs=0.01)
    assert [row["signal_dbm"] for row in rows] == [-71, None, None]
    assert {(row["distance_metres"], row["fault"]) for row in rows} == {(300, None)}


def test_an_rsu_that_the_vehicle_refuses_is_shown_with_the_cause(pki):
    def only(wsm, now=NOW):
        test = LinkTest(pki.anchor, Revocations())
        test.hear(wsm, 0)
        (rsu,) = report(test, 0, now)
        return rsu["reason"], rsu["fault"]

    assert "6.0 km from this vehicle" in only(beacon(pki, north(6000)))[1]
    assert "60 s behind" in only(beacon(pki), NOW + 60)[1]
    assert only(beacon(ThrowawayPki(NOW)))[0] == "certificate_forged"


def test_forged_beacons_count_for_nothing_and_strangers_fill_only_so_much(pki):
    test, wsm = LinkTest(pki.anchor, Revocations()), beacon(pki)
    for junk in (wsm[:-1] + bytes([wsm[-1] ^ 1]), wsm[:40], b""):
        test.hear(junk, 0)
    assert report(test, 0) == []
    for _ in range(MAX_RSUS + 2):
        test.hear(beacon(pki), 0)
    assert len(report(test, 0)) == MAX_RSUS


def test_a_vehicle_says_why_it_refuses_an_rsu_for_as_long_as_it_hears_one(pki):
    obu, far = pki.obu(), beacon(pki, north(6000))
    obu.receive(far, NOW)
    assert obu.status(NOW)["refused_rsu"]["reason"] == "beacon_distant"
    obu.frames_to_send(NOW + 2)
    assert obu.status(NOW + 2)["refused_rsu"] is None
    for size in (40, len(open_frame(far)[1])):
        obu.receive(frame(Kind.BEACON, bytes(size)), NOW + 2)
        assert obu.status(NOW + 2)["refused_rsu"] is None


def test_a_monitors_frame_gives_its_wsm_and_signal():
    def heard(flags, tail=b""):
        # As ath9k gives it: three words of presence, then TSFT, flags, rate, channel and the signal.
        head = struct.pack("<2xH3IQBBHHb", 31, 0xA000002F, 0xA0000820, 0x820, 7, flags, 12, 5890, 0, -63)
        return head + bytes(24) + bytes.fromhex("aaaa0300000088dc") + b"wsm" + tail

    assert read_radiotap(heard(0)) == read_radiotap(heard(0x10, b"FCS!")) == (b"wsm", -63)
    assert read_radiotap(struct.pack("<2xHI", 8, 0) + heard(0)[31:]) == (b"wsm", None)
    assert read_radiotap(heard(0x50, b"FCS!")) is None
    assert {read_radiotap(heard(0)[:size]) for size in range(62)} == {None}


def test_the_command_shows_a_real_vehicles_rsus_and_sends_nothing(real, capsys, monkeypatch):
    far, obu = real.rsu("far", position=north(6000)).start(), real.obu().start()
    refused = obu.wait_until("the cause", lambda status: status["refused_rsu"])["refused_rsu"]
    assert (refused["reason"], "6.0 km" in refused["cause"]) == ("beacon_distant", True)
    real.rsu(position=north(100)).start()
    assert obu.wait_until("a PC", lambda status: status["pseudonym"])["refused_rsu"] is None
    monkeypatch.delattr(LocalLink, "_transmit")
    monkeypatch.delattr("tvss.host.link.Link.send")

    def link(box, *flags):
        return main(["link", "--config", str(box.config), "--seconds", "1", *flags]), capsys.readouterr()

    shown = json.loads(link(obu, "--json", "--beacon-interval", "25")[1].out)
    near, distant = sorted(shown["rsus"], key=lambda rsu: rsu["distance_metres"])
    assert (near["distance_metres"], near["fault"], distant["reason"]) == (100, None, "beacon_distant")
    assert near["seconds_to_pc"] > 0
    assert near["beacons_lost"] < 1
    assert "6000 m    refused" in link(obu)[1].out
    assert "vehicle's box" in link(far)[1].err
