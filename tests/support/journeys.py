"""A vehicle with its navigator in virtual time, whose clock and receivers say what a test likes."""

from support.air import START, Air
from tvss.navigation.navigator import Fix, Navigator
from tvss.obu.machine import Obu
from tvss.testpki.pki import TEST_PLACE


class Vehicle:
    """Stands on an `Air` in the place of its OBU. Each receiver is a function of the true time to a `Fix`."""

    def __init__(self, obu):
        self.obu, self.navigator = obu, Navigator(obu)
        self.clock_error = 0.0
        self.receivers = {}
        self.before_turn = lambda now: None
        self.take_events = obu.take_events
        self._reports_at = self._true = self._now = START

    def tell(self, device="gps", ahead=0.0, at=TEST_PLACE):
        self.receivers[device] = lambda true: Fix(device, at, true + ahead, 0.0)

    def now(self, true):
        self._true, self._now = true, self.navigator.now(true + self.clock_error, true - START)
        return self._now

    def receive(self, wsm, true):
        self.obu.receive(wsm, self.now(true))

    def frames_to_send(self, true):
        if true >= self._reports_at:
            self._reports_at = true + 1
            for receiver in self.receivers.values():
                self.navigator.take(receiver(true), true - START)
        self.before_turn(self.now(true))
        return self.obu.frames_to_send(self._now)

    def next_timer(self):
        return min(self._reports_at, self.obu.next_timer() - self._now + self._true)


class Journey(Air):
    def __init__(self, pki):
        self.pki, self.vehicle = pki, Vehicle(pki.obu(position=None))
        super().__init__(self.vehicle)

    @property
    def error(self):
        return self.vehicle.now(self.now) - self.now

    @property
    def pc(self):
        return self.vehicle.obu.pseudonym(self.vehicle.now(self.now))

    def meet(self, at=TEST_PLACE, ahead=0.0, seconds=0.5):
        """Hears an RSU for a while. Returns whether the vehicle took it for a contact."""
        rsu = self.pki.rsu(at)
        self.offsets[rsu] = ahead
        self.stations.append(rsu)
        self.run(seconds)
        self.stations.remove(rsu)
        return rsu.certificate.number in self.vehicle.obu.contacts.live

    def restart(self, area=None):
        old, self.vehicle = self.vehicle, Vehicle(Obu(self.vehicle.obu.wallet))
        self.vehicle.navigator.recall(area, self.now)
        self.stations[self.stations.index(old)] = self.vehicle
