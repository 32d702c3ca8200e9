"""A simulated drive test: real daemons, and Debian's gpsd fed a vehicle that shuttles past one RSU."""

import time

from support.air import north
from support.receivers import UsbPorts, nmea, use_gpsd
from tvss_lab.harness.boxes import Box, wait_for
from tvss_lab.harness.links import LocalLinks

MPH = 0.44704
RADIUS = 20
TURN = 90  # metres from the RSU: far enough for a pass to have ended


class Drive:
    def __init__(self, real, entries):
        self.along, self.speed = -TURN, 0.0
        self.log = real.folder / "obu" / "contacts.log"
        ports = real.enter_context(UsbPorts(real.folder))
        ports.plug("ttyACM0", lambda: nmea(time.time(), north(self.along), self.speed))
        options = (
            f"drive_test 1\n option drive_test_radius {RADIUS}\n option drive_test_rsus '1@41.14, -104.82'"
        )
        obu = use_gpsd(real.obu(), ports.start().port, extra=f"config obu\n option {options}\n")
        self._links = LocalLinks(real.folder / "links")
        self.rsu, self.obu = (
            real.enter_context(Box(box.role, box.config, self._links.interface(box.role))).start()
            for box in (real.rsu(pcrl=real.pki.lists(entries)), obu)
        )
        self._links.move("rsu", "pole")
        self.obu.wait_until("a fix", lambda status: status["position"]["latitude"])

    def go_past(self, mph, at_the_pole):
        """`at_the_pole` is called beside the RSU, with a function that puts the two radios in range."""
        logged, sense = self._passes(), -1 if self.along > 0 else 1
        self.speed = mph * MPH
        self._move_to(0)
        at_the_pole(lambda: self._links.move("obu", "pole"))
        self._links.move("obu", None)
        self._move_to(sense * TURN)

        def has_ended():
            self.along += sense * 0.1  # a receiver's noise
            return self._passes() > logged

        wait_for("the pass's line", has_ended)

    def _move_to(self, along):
        self.along, latitude = along, north(along).degrees[0]
        self.obu.wait_until("the move", lambda s: abs((s["position"]["latitude"] or 0) - latitude) < 1e-5)

    def _passes(self):
        return self.obu.client.status()["drive_test"]["passes"]
