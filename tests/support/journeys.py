"""A vehicle with its navigator in virtual time, whose clock and receivers say what a test likes."""

from support.air import START, Air
from tvss.navigation.navigator import Fix
from tvss.obu.machine import Obu
from tvss.testpki.pki import TEST_PLACE


class Vehicle:
    """Stands on an `Air` in the place of its OBU. Each receiver is a function of the true time to a `Fix`."""

    def __init__(self, obu):
        self.obu, self.navigator = obu, obu.navigator
        self.clock_error = 0.0
        self.receivers = {}
        self.take_events = obu.take_events
        self._reports_at = START

    def tell(self, device="gps", ahead=0.0, at=TEST_PLACE):
        self.receivers[device] = lambda true: Fix(device, at, true + ahead, 0.0)

    def now(self, true):
        return self.navigator.now(true + self.clock_error, true - START)

    def receive(self, wsm, true):
        self.obu.receive(wsm, self.now(true), true)

    def frames_to_send(self, true):
        if true >= self._reports_at:
            self._reports_at = true + 1
            for receiver in self.receivers.values():
                self.navigator.take(receiver(true), true - START)
        return self.obu.frames_to_send(self.now(true), true)

    def next_timer(self):
        return min(self._reports_at, self.obu.next_timer())


class Journey(Air):
    def __init__(self, pki, obu=None):
        self.pki, self.vehicle = pki, Vehicle(obu or pki.obu(position=None))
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
        self.vehicle.navigator.recall(area, self.vehicle.obu.wallet.pseudonyms, self.now)
        self.stations[self.stations.index(old)] = self.vehicle
