"""What stands in on the air for a program's ids and counts, afresh for each pseudonym.

An alias is forgotten the moment its pseudonym goes. If an old one were still mapped back, a stranger could
name it, and see which vehicle answers. For the same reason an id of the program's that is heard on the air
is only a guess, or a namesake's: the program is shown a decoy in its place.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from hashlib import sha512

from tvss.gateway.ids.fields import Id, Space, Whose
from tvss.limits import BoundedTable

OWN_IDS = 256
HEARD_IDS = 1024

_Key = tuple[Space, bytes]
# Shorter ones could be a number or a word that only looks like the id.
_QUOTABLE = re.compile(rb"(?=.*[A-Za-z]).{4,}|.{8,}")
_WORD = re.compile(rb"[\w.-]+")


class Aliases:
    """Both directions of the mapping. Only which ids are the program's own outlasts a pseudonym."""

    def __init__(self, random_bytes: Callable[[int], bytes]) -> None:
        self._random_bytes = random_bytes
        self._own: BoundedTable[_Key, None] = BoundedTable(OWN_IDS)
        self._heard: BoundedTable[_Key, None] = BoundedTable(HEARD_IDS)  # those that others brought in
        self.renew()

    def renew(self) -> None:
        self._secret = self._random_bytes(32)
        self._offsets: dict[str, int] = {}
        self._aliases: BoundedTable[_Key, bytes] = BoundedTable(OWN_IDS)
        self._stands_for: BoundedTable[_Key, dict[str, bytes]] = BoundedTable(OWN_IDS)  # by topic
        self._decoys: BoundedTable[_Key, bytes] = BoundedTable(OWN_IDS)

    def offset(self, count: str) -> int:
        """One for each count, or the gap between two would last. Steps are kept, so losses still show."""
        if count not in self._offsets:
            self._offsets[count] = int.from_bytes(self._random_bytes(4), "big")
        return self._offsets[count]

    def outward(self, field: Id, value: bytes, relayed: bool) -> tuple[bytes, bool]:
        """What goes on the air for an id that the program wrote, and whether it is the program's own."""
        key = (field.space, value)
        if key not in self._own:
            if key in self._decoys:
                return self._decoys[key], False
            is_others = field.whose is Whose.ANYONE or (field.whose is Whose.AUTHOR and key in self._heard)
            if relayed or is_others or value == field.blank:
                return value, False
            self._own.put(key, None)
        self._own.move_to_end(key)
        return self._alias(key, field.topic), True

    def inward(self, field: Id, value: bytes) -> tuple[bytes, bool]:
        """What the program is shown for an id that was heard, and whether it is the program's own."""
        key = (field.space, value)
        if by_topic := self._stands_for.get(key):
            return by_topic.get(field.topic) or next(iter(by_topic.values())), True
        if key in self._own:
            decoy = self._draw(b"decoy", field.space, value, len(value))
            self._decoys.put((field.space, decoy), value)
            return decoy, False
        if field.whose is Whose.AUTHOR:
            self._heard.put(key, None)
            self._heard.move_to_end(key)
        return value, False

    def in_use(self, space: Space) -> list[tuple[bytes, bytes]]:
        """Each alias of this space that has been on the air, with the id that it stands for."""
        return [
            (alias, next(iter(by_topic.values())))
            for (its_space, alias), by_topic in self._stands_for.items()
            if its_space is space
        ]

    def outward_words(self, text: bytes) -> bytes:
        words = set(_WORD.findall(text))
        quoted = [key for key in self._own if not words.isdisjoint(_spellings(*key))]
        return _replace(text, [(space, own, self._alias((space, own), "")) for space, own in quoted])

    def inward_words(self, text: bytes) -> bytes:
        spaces = {space for space, _ in self._stands_for}
        return _replace(text, [(space, *pair) for space in spaces for pair in self.in_use(space)])

    def _alias(self, key: _Key, topic: str) -> bytes:
        space, own = key
        alias = self._aliases.get(key)
        if alias is None:
            alias = self._draw(b"alias", space, own if space.several else b"", len(own))
            self._aliases.put(key, alias)
        if (by_topic := self._stands_for.get((space, alias))) is None:
            self._stands_for.put((space, alias), by_topic := {})
        self._stands_for.move_to_end((space, alias))
        by_topic[topic] = own
        return alias

    def _draw(self, purpose: bytes, space: Space, own: bytes, size: int) -> bytes:
        return space.make(sha512(self._secret + purpose + space.name.encode() + own).digest(), size)


def _spellings(space: Space, value: bytes) -> tuple[bytes, ...]:
    return (value,) if space.is_text else (value.hex().encode(), value.hex().upper().encode())


def _replace(text: bytes, changes: list[tuple[Space, bytes, bytes]]) -> bytes:
    """Whole words alone."""
    words = {
        old: new
        for space, before, after in changes
        for old, new in reversed(list(zip(_spellings(space, before), _spellings(space, after))))
    }
    return _WORD.sub(
        lambda word: words.get(word[0], word[0]) if _QUOTABLE.fullmatch(word[0]) else word[0], text
    )
