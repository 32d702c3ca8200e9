"""The few nl80211 requests that OCB needs. Numbers are from the kernel's linux/nl80211.h.

pyroute2's own nl80211 tables differ between its releases, and lack the rate attributes, so this uses only
its generic netlink socket.
"""

from __future__ import annotations

import os
import socket
import struct
import sys
from typing import Any

import tvss

# Where the OpenWrt feed puts the few files of pyroute2 that we use. Anywhere else, there is no such folder.
sys.path.insert(0, os.path.join(os.path.dirname(tvss.__path__[0]), "tvss-pyroute2"))

from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, genlmsg
from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.generic import GenericNetlinkSocket

from tvss.host.netlink import pack, unpack
from tvss.radio import sysfs
from tvss.radio.model import Channel, Phy, RadioState

GET_WIPHY, SET_WIPHY = 1, 2
GET_INTERFACE, NEW_INTERFACE, DEL_INTERFACE = 5, 7, 8
REQ_SET_REG, GET_REG = 27, 31
SET_TX_BITRATE_MASK, SET_MCAST_RATE = 57, 92
JOIN_OCB, LEAVE_OCB = 108, 109

IFTYPE_MONITOR, IFTYPE_OCB = 6, 11
TX_POWER_FIXED = 2
TXRATE_LEGACY = 1
BAND_FREQS = 1
FREQ_MHZ, FREQ_DISABLED, FREQ_NO_IR, FREQ_RADAR, FREQ_MAX_POWER = 1, 2, 3, 5, 6
FREQ_BARS_WIDTH = {16: 20, 17: 10}
WIDTH_CODES = {20: 0, 5: 6, 10: 7}  # 20 MHz without HT
WIDTHS = {0: 20, 1: 20, 2: 40, 3: 80, 5: 160, 6: 5, 7: 10}


class Message(genlmsg):  # type: ignore[misc]
    """The attributes that we send or read."""

    nla_map = (
        (0, "UNSPEC", "none"),
        (1, "WIPHY", "uint32"),
        (3, "IFINDEX", "uint32"),
        (4, "IFNAME", "asciiz"),
        (5, "IFTYPE", "uint32"),
        (22, "WIPHY_BANDS", "cdata"),
        (32, "SUPPORTED_IFTYPES", "cdata"),
        (33, "REG_ALPHA2", "asciiz"),
        (38, "WIPHY_FREQ", "uint32"),
        (90, "TX_RATES", "cdata"),
        (97, "TX_POWER_SETTING", "uint32"),
        (98, "TX_POWER_LEVEL", "int32"),
        (107, "MCAST_RATE", "uint32"),
        (159, "CHANNEL_WIDTH", "uint32"),
        (160, "CENTER_FREQ1", "uint32"),
        (174, "SPLIT_WIPHY_DUMP", "flag"),
        (192, "SUPPORT_5_MHZ", "flag"),
        (193, "SUPPORT_10_MHZ", "flag"),
    )


def parse_channels(bands: bytes) -> dict[int, Channel]:
    channels = {}
    for band, attributes in unpack(bands).items():
        for entry in unpack(unpack(attributes).get(BAND_FREQS, b"")).values():
            fields = unpack(entry)
            channels[struct.unpack("I", fields[FREQ_MHZ])[0]] = Channel(
                band=band,
                enabled=FREQ_DISABLED not in fields,
                listen_only=FREQ_NO_IR in fields or FREQ_RADAR in fields,
                barred_widths=tuple(width for flag, width in FREQ_BARS_WIDTH.items() if flag in fields),
                max_power=struct.unpack("i", fields.get(FREQ_MAX_POWER, bytes(4)))[0] // 100,
            )
    return channels


class Nl80211:
    """A connection to the wireless stack. A refused request raises OSError."""

    def __init__(self) -> None:
        self._socket = GenericNetlinkSocket()
        self._socket.bind("nl80211", Message)

    def close(self) -> None:
        self._socket.close()

    def _request(self, command: int, flags: int = NLM_F_ACK, **attributes: object) -> list[Any]:
        message = Message()
        message["cmd"] = command
        message["attrs"] = [[name, value] for name, value in attributes.items()]
        try:
            return list(self._socket.nlm_request(message, self._socket.prid, NLM_F_REQUEST | flags))
        except NetlinkError as error:
            raise OSError(error.code, os.strerror(error.code)) from None

    def _change(self, command: int, interface: str, **attributes: object) -> None:
        self._request(command, NLM_F_ACK, IFINDEX=socket.if_nametoindex(interface), **attributes)

    def phy(self, name: str, number: int) -> Phy:
        # Only the split form of the dump has room for every channel and for the narrow widths.
        parts = self._request(GET_WIPHY, NLM_F_DUMP, WIPHY=number, SPLIT_WIPHY_DUMP=True)
        channels: dict[int, Channel] = {}
        modes: set[int] = set()
        widths = {20}
        for part in parts:
            channels.update(parse_channels(part.get_attr("WIPHY_BANDS", b"")))
            modes.update(unpack(part.get_attr("SUPPORTED_IFTYPES", b"")))
            widths.update(width for width in (5, 10) if part.get_attr(f"SUPPORT_{width}_MHZ"))
        return Phy(name, number, sysfs.driver(name), IFTYPE_OCB in modes, tuple(sorted(widths)), channels)

    def country(self) -> str:
        return str(self._request(GET_REG, 0)[0].get_attr("REG_ALPHA2"))

    def interfaces(self) -> list[RadioState]:
        """Every wireless interface but the monitors."""
        country = self.country()
        return [
            _state(reply, country)
            for reply in self._request(GET_INTERFACE, NLM_F_DUMP)
            if reply.get_attr("IFNAME") and reply.get_attr("IFTYPE") != IFTYPE_MONITOR
        ]

    def request_country(self, country: str) -> None:
        self._request(REQ_SET_REG, REG_ALPHA2=country)

    def add_ocb(self, phy: Phy, interface: str) -> None:
        # The reply is the new interface. An acknowledgement as well would be left unread.
        self._request(NEW_INTERFACE, 0, WIPHY=phy.number, IFNAME=interface, IFTYPE=IFTYPE_OCB)

    def delete(self, interface: str) -> None:
        self._change(DEL_INTERFACE, interface)

    def join(self, interface: str, frequency: int, width: int) -> None:
        code = WIDTH_CODES[width]
        self._change(JOIN_OCB, interface, WIPHY_FREQ=frequency, CHANNEL_WIDTH=code, CENTER_FREQ1=frequency)

    def leave(self, interface: str) -> None:
        self._change(LEAVE_OCB, interface)

    def set_unicast_rate(self, interface: str, band: int, nominal_rate: float) -> None:
        mask = pack({band: pack({TXRATE_LEGACY: bytes([int(nominal_rate * 2)])})})  # in 500 kbit/s
        self._change(SET_TX_BITRATE_MASK, interface, TX_RATES=mask)

    def set_broadcast_rate(self, interface: str, nominal_rate: float) -> None:
        self._change(SET_MCAST_RATE, interface, MCAST_RATE=int(nominal_rate * 10))  # in 100 kbit/s

    def set_power(self, phy: Phy, dbm: int) -> None:
        """On the card: ath9k follows the card's setting, and an interface's only by accident."""
        self._request(SET_WIPHY, WIPHY=phy.number, TX_POWER_SETTING=TX_POWER_FIXED, TX_POWER_LEVEL=dbm * 100)


def _state(reply: Any, country: str) -> RadioState:
    name = reply.get_attr("IFNAME")
    phy = sysfs.phy_of(name)
    width = WIDTHS.get(reply.get_attr("CHANNEL_WIDTH"))
    nominal_rate = sysfs.noted_rate(name)
    power = reply.get_attr("TX_POWER_LEVEL")
    return RadioState(
        interface=name,
        phy=phy,
        driver=sysfs.driver(phy),
        country=country,
        ocb=reply.get_attr("IFTYPE") == IFTYPE_OCB,
        up=bool(sysfs.flags(name) & sysfs.IFF_UP),
        frequency=reply.get_attr("WIPHY_FREQ"),
        width=width,
        rate=nominal_rate * width / 20 if nominal_rate and width else None,
        txpower=power // 100 if width and power is not None else None,
        ip=sysfs.has_ip(name),
    )
