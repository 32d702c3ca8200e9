"""An OBU's time: the system's while GNSS agrees with it or is silent, and GNSS time while it does not."""

from __future__ import annotations

import time

from tvss.host.gpsd import Gpsd, uptime

GPS_ERA = 1024 * 7 * 86_400  # old receivers count weeks in ten bits, and fall back by this much
AGREEMENT = 1.5  # seconds; a report reaches us up to a second after the moment that it names
HOLDOVER = 3600.0  # how long GNSS time is carried on after the last fix, if the system's could be right
_AGREEMENT_REGAINED = 1.0  # less, or a clock on the verge would jump to and fro
_JITTER = 0.4


def believable(gnss_time: float, floor: float) -> float | None:
    """GNSS time with a week rollover undone, or None if it is before a time that we know has passed."""
    if gnss_time < floor:
        gnss_time += GPS_ERA * round((floor - gnss_time) / GPS_ERA)
    return gnss_time if gnss_time >= floor - AGREEMENT else None


class Clock:
    def __init__(self, gpsd: Gpsd | None) -> None:
        self._gpsd = gpsd
        self._time_at_boot: float | None = None
        self._agreed = True

    @property
    def source(self) -> str:
        return "system" if self._time_at_boot is None else "gpsd"

    def update(self, floor: float) -> None:
        gpsd, up = self._gpsd, uptime()
        gnss_time = None
        if gpsd and gpsd.time_at_boot is not None and (up - gpsd.fixed_at < HOLDOVER or time.time() < floor):
            gnss_time = believable(gpsd.time_at_boot + up, floor)
        if gnss_time is None:
            self._time_at_boot = None
        elif self._time_at_boot is None or abs(gnss_time - up - self._time_at_boot) > _JITTER:
            self._time_at_boot = gnss_time - up

    def now(self) -> float:
        system = time.time()
        if self._time_at_boot is None:
            return system
        gnss = self._time_at_boot + uptime()
        self._agreed = abs(gnss - system) < (AGREEMENT if self._agreed else _AGREEMENT_REGAINED)
        return system if self._agreed else gnss
