"""Layouts of messages in ASN.1's unaligned packed encoding (UPER), for finding fields without decoding them.

A layout is a number of bits to pass over, a tuple of layouts in a row, or a function that moves a `Reader`
on. As in ASN.1, `...` says that a later edition may add more. Nothing is ever encoded afresh: a field that is
found is overwritten with as many bits, so the rest of the message stays as its program wrote it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Union

Step = Callable[["Reader"], None]
Layout = Union[int, "tuple[Any, ...]", Step]
Mark = tuple[Any, int, int]  # a field, its first bit and its width


class Misfit(Exception):
    """The bytes do not have this layout."""


class Reader:
    """A place in a payload, and the fields that have been passed."""

    __slots__ = ("_number", "_size", "at", "end", "marks")

    def __init__(self, payload: bytes, start: int, end: int) -> None:
        self._number, self._size = int.from_bytes(payload, "big"), 8 * len(payload)
        self.at, self.end = 8 * start, 8 * end
        self.marks: list[Mark] = []

    def take(self, bits: int) -> int:
        self.at += bits
        if self.at > self.end:
            raise Misfit
        return self._number >> (self._size - self.at) & ((1 << bits) - 1)

    def mark(self, field: object, bits: int) -> None:
        self.marks.append((field, self.at, bits))
        self.at += bits

    def length(self) -> int:
        """Of something whose size has no bound. Nothing here is long enough to come in fragments."""
        if not self.take(1):
            return self.take(7)
        if self.take(1):
            raise Misfit
        return self.take(14)

    def small_number(self) -> int:
        return self.take(8 * self.length()) if self.take(1) else self.take(6)

    def finish(self) -> None:
        """Only padding may be left."""
        if self.at > self.end or (self.at < self.end and self.take(self.end - self.at)):
            raise Misfit


class optional(NamedTuple):
    """A field of a sequence that may be left out."""

    layout: Layout


def optionals(*layouts: Layout) -> list[optional]:
    return [optional(layout) for layout in layouts]


def step(layout: Layout) -> Step:
    if isinstance(layout, tuple):
        return sequence(*layout)
    if not isinstance(layout, int):
        return layout

    def skip(reader: Reader) -> None:
        reader.at += layout

    return skip


def sequence(*fields: Any) -> Step:
    """Any fields after `...` are the later additions that are known."""
    extensible, root, later = _split(fields)
    additions = [wrapped(field) for field in later]
    flag_count = sum(isinstance(field, optional) for field in root)
    plan, flag = [], 1 << flag_count
    for field in root:
        if isinstance(field, optional):
            flag >>= 1
            plan.append((flag, step(field.layout)))
        else:
            plan.append((0, step(field)))
    extended, head_bits = 1 << flag_count, extensible + flag_count

    def walk(reader: Reader) -> None:
        flags = reader.take(head_bits) if head_bits else 0
        for needed, field in plan:
            if not needed or flags & needed:
                field(reader)
        if flags & extended:
            present = [reader.take(1) for _ in range(reader.small_number() + 1)]
            for number in (number for number, there in enumerate(present) if there):
                (additions[number] if number < len(additions) else octets)(reader)

    return walk


def choice(*alternatives: Any) -> Step:
    extensible, root, _ = _split(alternatives)
    steps, bits = [step(alternative) for alternative in root], (len(root) - 1).bit_length()

    def walk(reader: Reader) -> None:
        if extensible and reader.take(1):
            reader.small_number()
            octets(reader)
        elif (index := reader.take(bits)) < len(steps):
            steps[index](reader)
        else:
            raise Misfit

    return walk


def many(least: int, most: int | None, item: Layout, extensible: object = False) -> Step:
    """A list, or a string whose `item` is the bits of a character."""
    each = step(item)

    def walk(reader: Reader) -> None:
        unbounded = most is None or (extensible and reader.take(1))
        for _ in range(reader.length() if unbounded else count(reader, least, most or 0)):
            each(reader)

    return walk


def count(reader: Reader, least: int, most: int) -> int:
    number = least + reader.take((most - least).bit_length())
    if number > most:
        raise Misfit
    return number


def enumerated(bits: int) -> Step:
    """One to which values may be added. Any other is just its bits."""

    def walk(reader: Reader) -> None:
        reader.small_number() if reader.take(1) else reader.take(bits)

    return walk


def integer(bits: int) -> Step:
    """One whose range may grow."""

    def walk(reader: Reader) -> None:
        reader.take(8 * reader.length() if reader.take(1) else bits)

    return walk


def flags(bits: int) -> Step:
    """A bit string that may grow."""
    return many(bits, bits, 1, ...)


def octets(reader: Reader) -> None:
    """Anything that is led by its length in bytes."""
    reader.take(8 * reader.length())


def rest(reader: Reader) -> None:
    """All that is left, which holds no id."""
    reader.at = max(reader.at, reader.end)


def wrapped(layout: Layout) -> Step:
    """ASN.1's open type: a length in bytes, and then this."""
    inner = step(layout)

    def walk(reader: Reader) -> None:
        outer_end, size = reader.end, 8 * reader.length()
        reader.end = reader.at + size
        if reader.end > outer_end:
            raise Misfit
        inner(reader)
        reader.finish()
        reader.end = outer_end

    return walk


def keyed(bits: int, layouts: Mapping[int, Layout]) -> Step:
    """A number, and an open type that it names. Those not given here are passed over."""
    steps = {key: wrapped(layout) for key, layout in layouts.items()}
    return lambda reader: steps.get(reader.take(bits), octets)(reader)


def _split(fields: tuple[Any, ...]) -> tuple[bool, tuple[Any, ...], tuple[Any, ...]]:
    at = fields.index(...) if ... in fields else len(fields)
    return at < len(fields), fields[:at], fields[at + 1 :]
