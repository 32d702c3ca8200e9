"""Clocks that are wrong and then put right, and Debian's gpsd in every state."""

import socket
import subprocess
import threading
import time
from contextlib import suppress

import pytest

from support import forgery
from support.air import Air
from support.daemons import DAY, Daemons, calm_window
from support.faults import FakeClock, contents
from support.receivers import UsbPorts, nmea, reserved_port, use_gpsd
from tvss.navigation.time_sources import GPS_ERA
from tvss.testpki.pki import TEST_PLACE
from tvss_lab.harness.boxes import wait_for

WRONG_CLOCKS = {
    "1970": lambda: 5 - time.time(),
    "1024 weeks back": lambda: -GPS_ERA,
    "ten years ahead": lambda: 3650 * DAY,
    "past 2106": lambda: 2.0**32,
}


@pytest.fixture
def clock(tmp_path):
    return FakeClock(tmp_path / "clock")


@pytest.mark.parametrize("wrong", WRONG_CLOCKS)
def test_an_obu_with_a_wrong_clock_says_so_erases_nothing_and_recovers(real, clock, wrong):
    rsu, obu = real.rsu().start(), real.obu()
    before = contents(real.folder / "obu")

    def blames_the_clock(status):
        return any("clock" in subject + text for subject, text in status["problems"].items())

    clock.shift(WRONG_CLOCKS[wrong]())
    status = obu.start(env=clock.env).wait_until("a complaint", lambda s: blames_the_clock(s) and s["drops"])
    assert (status["ready"], contents(real.folder / "obu")) == (False, before)
    clock.shift(0)
    held = obu.wait_until("PCs", lambda s: s["pseudonyms_ahead"] == 2 and not s["problems"])["pseudonym"]

    clock.shift(WRONG_CLOCKS[wrong]())  # and again, this time while it runs
    obu.wait_until("a complaint", blames_the_clock)
    clock.shift(0)
    status = obu.wait_until("the RSU", lambda s: s["rsus_in_range"])
    assert (status["pseudonym"], status["tokens"], rsu.client.status()["issued"]) == (held, 100, 3)


@pytest.mark.parametrize("wrong", WRONG_CLOCKS)
def test_an_rsu_with_a_wrong_clock_falls_silent_says_so_and_recovers_with_its_lists(real, clock, wrong):
    pki, backend, tap = real.pki, real.backend(), real.tap()
    backend.pcrl, backend.tbl = pki.pcrl(5), [real.revocation()]
    rsu = real.rsu(extra=backend.config + " option stale_after 3\n")
    for _ in ("from the start", "while it runs"):
        clock.shift(WRONG_CLOCKS[wrong]())
        if rsu.process is None:
            rsu.start(env=clock.env)
        status = rsu.wait_until("a complaint", lambda s: s["silenced_by"] and "certificate" in s["problems"])
        rsu.wait_until("a refused call", lambda s: "backend" in s["problems"])
        assert "clock" in status["problems"]["certificate"]
        assert not status["ready"]
        clock.shift(0)
        vehicle = pki.obu()
        tap.drive(vehicle, lambda vehicle=vehicle: vehicle.pseudonym(time.time()))
        rsu.wait_until("its lists", lambda s: (s["tbl"]["entries"], s["pcrl"]["entries"]) == (1, 5))
        rsu.wait_until("recovery", lambda s: s["ready"] and "backend" not in s["problems"])


@pytest.mark.parametrize("wrong", [100 * DAY, -GPS_ERA])
def test_a_revoked_vehicle_gets_nothing_in_the_moment_that_the_clock_is_put_right(tmp_path, clock, wrong):
    with Daemons(tmp_path, calm_window(900)) as real:
        pki, backend, tap = real.pki, real.backend(), real.tap()
        revoked = pki.enrol_vehicle(4)
        others = [real.revocation()] * 5000
        backend.tbl = [pki.tbl_entry(revoked, pki.window), *others]
        rsu = real.rsu(extra=backend.config).start(env=clock.env)
        wait_for("the stored lists", (tmp_path / "rsu" / "last-sync").exists)
        backend.go_down()
        rsu.stop()
        clock.shift(wrong)
        rsu.start(env=clock.env)
        clock.shift(0)
        beacon = wait_for("the true time", lambda: (b := tap.beacon()).time < pki.now + DAY and b)
        tap.send(forgery.request(beacon, forgery.claim(beacon, revoked.tokens[pki.window])))
        status = rsu.wait_until("its verdict", lambda s: s["drops"] or s["issued"])
        assert (status["drops"], status["issued"]) == ({"token_blacklisted": 1}, 0)


class Receiver:
    """A GNSS receiver that speaks NMEA over TCP, and a real gpsd of the test's own that listens to it."""

    def __init__(self):
        self.state, self.offset = "no fix", 0
        self._source = socket.create_server(("127.0.0.1", 0))
        self._reserved = reserved_port()
        self.port = self._reserved.getsockname()[1]
        self._gpsd = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop_gpsd()
        self._source.close()
        self._reserved.close()

    def start_gpsd(self):
        # In an IPC namespace of its own, so that it cannot feed its time to this machine's NTP daemon.
        private = ["unshare", "--map-current-user", "--ipc"]
        source = f"tcp://127.0.0.1:{self._source.getsockname()[1]}"
        self._gpsd = subprocess.Popen(
            [*private, "/usr/sbin/gpsd", "-N", "-n", "-b", "-S", str(self.port), source]
        )
        self._source.settimeout(60)
        threading.Thread(target=self._talk, args=self._source.accept()[:1], daemon=True).start()

    def stop_gpsd(self):
        if self._gpsd:
            self._gpsd.kill()
            self._gpsd.wait()

    def _talk(self, line):
        with line, suppress(OSError):
            while True:
                if self.state != "stuck":
                    moment = time.time() + self.offset
                line.sendall(nmea(moment, None if self.state == "no fix" else TEST_PLACE))
                time.sleep(0.2)


def obu_with(real, receiver, host="127.0.0.1"):
    return use_gpsd(real.obu(), receiver.port, host)


def position_fault(text):
    return lambda status: text in status["problems"].get("position", "")


def test_an_obu_names_each_state_of_gpsd_and_spends_no_token_without_a_fix(real):
    rsu, receiver = real.rsu().start(), real.enter_context(Receiver())
    obu = obu_with(real, receiver, "localhost").start()
    obu.wait_until("gpsd's absence", position_fault("refused; start gpsd"))
    receiver.start_gpsd()
    status = obu.wait_until("no fix", position_fault("no fresh fix"))
    assert status["position"] == {"source": "gpsd", "latitude": None, "longitude": None}
    obu.wait_until("a beacon", lambda s: "no_position" in s["drops"])
    assert rsu.client.status()["issued"] == 0

    receiver.state = "fix"
    status = obu.wait_until("a PC", lambda s: s["ready"] and s["time"]["source"] == "gpsd")
    assert (status["position"]["latitude"], status["position"]["longitude"]) == pytest.approx(
        TEST_PLACE.degrees
    )

    receiver.stop_gpsd()
    obu.wait_until("gpsd's death", position_fault("start gpsd"))
    assert obu.client.verify(obu.client.sign(b"in a tunnel")).payload == b"in a tunnel"
    receiver.start_gpsd()
    obu.wait_until("recovery", lambda s: not s["problems"])


def test_a_receiver_that_repeats_one_moment_counts_as_having_no_fix(real):
    receiver = real.enter_context(Receiver())
    receiver.state = "fix"
    receiver.start_gpsd()
    obu = obu_with(real, receiver).start()
    obu.wait_until("a fix", lambda s: s["time"]["source"] == "gpsd" and not s["problems"])
    receiver.state, stuck_at = "stuck", time.time()
    status = obu.wait_until("staleness", position_fault("no fresh fix"))
    assert status["position"]["latitude"] is None
    assert status["time"]["now"] > stuck_at + 2


@pytest.mark.parametrize("rollover", [0, -GPS_ERA])
def test_gnss_time_serves_a_box_whose_clock_is_at_1970_even_after_a_week_rollover(real, clock, rollover):
    receiver = real.enter_context(Receiver())
    receiver.state, receiver.offset = "fix", rollover
    receiver.start_gpsd()
    real.rsu().start()
    clock.shift(WRONG_CLOCKS["1970"]())
    status = obu_with(real, receiver).start(env=clock.env).wait_until("a PC", lambda s: s["pseudonym"])
    assert (status["time"]["source"], status["window"]) == ("gpsd", real.pki.window)


def has_fix(status):
    return status["position"]["latitude"] is not None and not status["problems"]


def test_a_receiver_is_found_late_under_any_name_and_again_after_it_was_pulled_out(real):
    ports = real.enter_context(UsbPorts(real.folder))
    modem = ports.sys / "class/tty/ttyUSB0/device"
    modem.mkdir(parents=True)
    (modem / "driver").symlink_to("../../bus/usb-serial/drivers/option1")
    ports.plug("ttyUSB0")
    obu = use_gpsd(real.obu(), ports.start().port).start()
    obu.wait_until("the modem to be left alone", position_fault("has no receiver"))
    ports.plug("ttyACM0")
    obu.wait_until("a fix", has_fix)
    ports.pull("ttyACM0")
    obu.wait_until("the loss", position_fault("has no receiver"))
    ports.plug("ttyACM1", lambda: nmea(time.time(), None))
    ports.plug("ttyACM0")
    obu.wait_until("a fix beside a receiver that has none", has_fix)


def test_a_vehicle_with_no_pc_verifies_its_neighbours_after_a_restart_with_no_fix(real):
    ports = real.enter_context(UsbPorts(real.folder))
    ports.plug("ttyACM0")
    obu = use_gpsd(real.obu(), ports.start().port).start()
    wait_for("the stored area", (real.folder / "obu" / "area").exists)
    obu.stop(kill=True)
    ports.close()
    neighbour = real.pki.obu()
    Air(neighbour, real.pki.rsu(), now=time.time()).run(0.3)
    client = obu.start().client
    assert client.verify(neighbour.sign(b"in the garage", time.time())).payload == b"in the garage"
    assert client.status()["position"]["latitude"] is None
