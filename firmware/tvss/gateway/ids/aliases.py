"""What stands in on the air for a program's ids and counts, afresh for each pseudonym.

An alias is forgotten the moment its pseudonym goes. If an old one were still mapped back, a stranger could
name it, and see which vehicle answers. For the same reason an id of the program's that is heard on the air
is only a guess, or a namesake's: the program is shown a decoy in its place.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from tvss.gateway.ids.fields import NAME, PLAN, REQUEST, STATION, Id, Space, Whose
from tvss.limits import BoundedTable
from tvss.pki.hashes import blake2b

OWN_IDS = 256
HEARD_IDS = 1024

_Key = tuple[Space, bytes]
_WORD = re.compile(rb"[\w.-]{4,}")
_LETTER = re.compile(rb"[A-Za-z]")
_HEX = re.compile(rb"(?:[0-9A-Fa-f]{2})+")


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
        return _replace_words(text, lambda key: self._alias(key, "") if key in self._own else None)

    def inward_words(self, text: bytes) -> bytes:
        return _replace_words(text, lambda key: next(iter(self._stands_for.get(key, {}).values()), None))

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
        return space.make(blake2b(purpose + space.name.encode() + own, key=self._secret).digest(), size)


def _replace_words(text: bytes, swap: Callable[[_Key], bytes | None]) -> bytes:
    """Whole words alone. A name or a plan is quoted as it is, and any other id in hex."""

    def replace(found: re.Match[bytes]) -> bytes:
        word = found[0]
        if len(word) < 8 and not _LETTER.search(word):  # it could be a number that only looks like the id
            return word
        if other := swap((NAME, word)) or swap((PLAN, word)):
            return other
        value = bytes.fromhex(word.decode()) if _HEX.fullmatch(word) else b""
        if other := swap((STATION, value)) or swap((REQUEST, value)):
            return (other.hex().upper() if word.isupper() else other.hex()).encode()
        return word

    return _WORD.sub(replace, text)
