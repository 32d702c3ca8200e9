"""How long a broadcast holds a 10 MHz 802.11p channel."""

from __future__ import annotations

from math import ceil

_WAIT_US = 110 + 7.5 * 13  # AIFS and the mean backoff
_PREAMBLE_US = 40
_SYMBOL_US = 8
_SERVICE_AND_TAIL_BITS = 22
_MAC_BYTES = 38  # a QoS Data header, LLC/SNAP and the checksum


def on_time(wsm_size: int, mbit_per_second: float) -> float:
    """The seconds for which the transmitter is on."""
    bits = _SERVICE_AND_TAIL_BITS + 8 * (wsm_size + _MAC_BYTES)
    return (_PREAMBLE_US + _SYMBOL_US * ceil(bits / (mbit_per_second * _SYMBOL_US))) / 1e6


def airtime(wsm_size: int, mbit_per_second: float) -> float:
    """That and the wait for an idle channel, in seconds."""
    return _WAIT_US / 1e6 + on_time(wsm_size, mbit_per_second)
