"""The kinds of field that would link one pseudonym to the next. Each is a layout that marks its place."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

from tvss.gateway.ids.uper import Layout, Reader, Step, count, step

_LETTERS = b"0123456789ABCDEFGHJKLMNPRSTUVWXYZ"  # those that a VIN may have


class Space:
    """Ids that name the same thing, in whichever message they stand.

    `make` turns random bytes into an id of a given length. A box has one id in a space at a time, unless it
    has `several`.
    """

    def __init__(self, name: str, make: Callable[[bytes, int], bytes], several: bool = False) -> None:
        self.name = name
        self.make = make
        self.several = several


def _any_bytes(random: bytes, size: int) -> bytes:
    return random[:size]


def _not_zero(random: bytes, size: int) -> bytes:
    return bytes(byte % 255 + 1 for byte in random[:size])


def _local_address(random: bytes, size: int) -> bytes:
    return bytes([random[0] & 0xFC | 0x02]) + random[1:size]


def _letters(random: bytes, size: int) -> bytes:
    return bytes(_LETTERS[byte % len(_LETTERS)] for byte in random[:size])


def _uuid(random: bytes, size: int) -> bytes:
    x = random.hex()
    return f"{x[:8]}-{x[8:12]}-4{x[13:16]}-{'89ab'[random[16] % 4]}{x[17:20]}-{x[20:32]}".encode()


STATION = Space("station", _any_bytes)  # J2735's temporary id and ETSI's station id
ADDRESS = Space("address", _local_address)  # GeoNetworking's, which is a MAC address
CLUSTER = Space("cluster", _not_zero)  # a group of pedestrians, as its leader numbers it
MANOEUVRE = Space("manoeuvre", _any_bytes, several=True)  # as whoever proposed it numbers it
NAME = Space("name", _letters, several=True)
PLAN = Space("plan", _uuid, several=True)
REQUEST = Space("request", _any_bytes, several=True)


class Whose(Enum):
    """Whom an id names."""

    SENDER = "whoever sends the message"
    ANYONE = "the sender, the receiver or a third"
    AUTHOR = "whoever used it first, after which others quote it"


class Id:
    """An id of `least` to `most` bytes. A `blank` names nobody.

    A program may use different ids in different messages, and they all get one alias. So an answer is given
    back the id that was last sent on its `topic`.
    """

    UNIT = 8  # bits

    def __init__(
        self, space: Space, whose: Whose, least: int, most: int = 0, topic: str = "", blank: bytes = b""
    ) -> None:
        self.space = space
        self.whose = whose
        self.topic = topic
        self.blank = blank
        self._least, self._most = least, most

    def __call__(self, reader: Reader) -> None:
        reader.mark(self, self.UNIT * (count(reader, self._least, self._most) if self._most else self._least))

    def read(self, bits: int, width: int) -> bytes:
        return bits.to_bytes(width // 8, "big")

    def write(self, value: bytes, old_bits: int, width: int) -> int:
        return int.from_bytes(value, "big")


class TextId(Id):
    """One in ASCII."""

    UNIT = 7

    def read(self, bits: int, width: int) -> bytes:
        return unpack_text(bits, width)

    def write(self, value: bytes, old_bits: int, width: int) -> int:
        return pack_text(value)


class HexId(Id):
    """One whose bytes are spelled in hex. Programs compare the letters, so their case is kept."""

    UNIT = 14

    def read(self, bits: int, width: int) -> bytes:
        text, size = unpack_text(bits, width), width // self.UNIT
        try:
            return bytes.fromhex(text.decode()).rjust(size, b"\0")
        except ValueError:
            return text[:size]

    def write(self, value: bytes, old_bits: int, width: int) -> int:
        text = value.hex().encode()
        return pack_text(text.upper() if unpack_text(old_bits, width).isupper() else text)


class Count:
    """A number that runs on from message to message. One that is `tied` belongs to the id before it."""

    def __init__(self, name: str, bits: int, tied: bool = False) -> None:
        self.name = name
        self.tied = tied
        self._bits = bits

    def __call__(self, reader: Reader) -> None:
        reader.mark(self, self._bits)


class Words:
    """Free text in ASCII, which may quote ids."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most = least, most

    def __call__(self, reader: Reader) -> None:
        reader.mark(self, 7 * count(reader, self._least, self._most))


def unread(reader: Reader) -> None:
    """All that is left, whose layout is not known. It may hold ids."""
    reader.mark(unread, max(0, reader.end - reader.at))


def lasting(layout: Layout) -> Step:
    """An id that must stay, since its receiver knows it from elsewhere: a contract, a booking or a plate."""
    inner = step(layout)

    def walk(reader: Reader) -> None:
        reader.mark(lasting, 0)
        inner(reader)

    return walk


def unpack_text(bits: int, width: int) -> bytes:
    return bytes(bits >> shift & 0x7F for shift in range(width - 7, -1, -7))


def pack_text(text: bytes) -> int:
    bits = 0
    for letter in text:
        bits = bits << 7 | letter
    return bits


OWN_ID = Id(STATION, Whose.SENDER, 4)
ANY_ID = Id(STATION, Whose.ANYONE, 4)
