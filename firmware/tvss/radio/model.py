"""What the kernel says about a radio, and what a check finds, as plain values."""

from __future__ import annotations

from typing import NamedTuple


class Channel(NamedTuple):
    """What the regulatory domain allows on one frequency."""

    band: int  # as nl80211 numbers them
    enabled: bool
    listen_only: bool  # no initiating radiation, or radar detection first
    barred_widths: tuple[int, ...]  # MHz
    max_power: int  # dBm


class Phy(NamedTuple):
    """One card, and what it can do."""

    name: str
    number: int
    driver: str
    has_ocb: bool
    widths: tuple[int, ...]  # MHz
    channels: dict[int, Channel]  # by MHz


class RadioState(NamedTuple):
    """One wireless interface. Whatever is not in force, or not known, is None."""

    interface: str
    phy: str
    driver: str
    country: str
    ocb: bool
    up: bool
    frequency: int | None  # MHz
    width: int | None  # MHz
    rate: float | None  # Mbit/s, as `up` set it: the kernel does not report it
    txpower: int | None  # dBm
    ip: bool  # IPv6 or ARP is on

    @property
    def on_air(self) -> bool:
        return self.ocb and self.up and self.frequency is not None


class Finding(NamedTuple):
    """The outcome of one check. It has a cure only if it failed."""

    check: str
    detail: str
    cure: str = ""

    @property
    def ok(self) -> bool:
        return not self.cure

    def __str__(self) -> str:
        return self.detail if self.ok else f"{self.detail}; {self.cure}"


class Caution(Finding):
    """Something that the owner should know and may have chosen. It has a cure, and fails nothing."""

    @property
    def ok(self) -> bool:
        return True


def with_its_cure(check: str, message: str, otherwise: str) -> Finding:
    """Most of our errors end in their cure, after a semicolon."""
    detail, _, cure = message.partition("; ")
    return Finding(check, detail, cure or otherwise)
