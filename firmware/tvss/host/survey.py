"""How busy the channel is, from the card's own counters (nl80211's survey). It needs no privilege."""

from __future__ import annotations

import socket
from collections.abc import Iterable
from typing import NamedTuple

from tvss.host import netlink

_GET_SURVEY, _IFINDEX, _SURVEY_INFO = 50, 3, 84
_IN_USE, _TIME, _TIME_BUSY, _TIME_TX = 3, 4, 5, 8
_IN_USE_FLAG = netlink.pack({_IN_USE: b""})


class Counters(NamedTuple):
    """Milliseconds on the channel in use. `busy` includes `sending`."""

    total: int
    busy: int
    sending: int


def counters_in(replies: Iterable[bytes]) -> Counters | None:
    # There is a reply for each of some 60 channels, so look for the flag before unpacking.
    for reply in (reply for reply in replies if _IN_USE_FLAG in reply):
        fields = netlink.unpack(netlink.unpack(reply).get(_SURVEY_INFO, b""))
        if fields.keys() >= {_IN_USE, _TIME, _TIME_BUSY}:
            return Counters(*(netlink.number(fields.get(key, b"")) for key in (_TIME, _TIME_BUSY, _TIME_TX)))
    return None


def busy_share(before: Counters, after: Counters) -> float | None:
    total, busy, sending = (new - old for old, new in zip(before, after))
    if total <= 0 or busy < 0 or sending < 0:  # the driver has started its counters again
        return None
    return min(1.0, max(0.0, (busy - sending) / total))


class BusyMeter:
    """Measures the share of time that other stations keep one interface's channel busy."""

    def __init__(self, interface: str) -> None:
        self._interface = interface
        self._kernel: netlink.GenericNetlink | None = None
        self._last: Counters | None = None

    def read(self) -> float | None:
        """The share since the last call, or None at first and where the driver does not tell.

        The counters tick in milliseconds, so leave 100 ms or more between calls.
        """
        before, self._last = self._last, self._counters()
        return busy_share(before, self._last) if before and self._last else None

    def close(self) -> None:
        if self._kernel is not None:
            self._kernel.close()
            self._kernel = None

    def _counters(self) -> Counters | None:
        try:
            link = {_IFINDEX: netlink.u32(socket.if_nametoindex(self._interface))}
            self._kernel = self._kernel or netlink.GenericNetlink("nl80211")
            return counters_in(self._kernel.request(_GET_SURVEY, link, netlink.DUMP))
        except OSError:
            self.close()  # the wireless stack may come back under another number
            return None
