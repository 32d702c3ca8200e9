"""Puts aliases in place of a program's ids on the way out, and its ids in place of aliases on the way in."""

from __future__ import annotations

from collections.abc import Callable

from tvss.gateway.ids.aliases import Aliases
from tvss.gateway.ids.envelopes import Contents, bare_bsm_marks
from tvss.gateway.ids.fields import STATION, Count, Id, Whose, Words, lasting, pack_text, unpack_text, unread
from tvss.gateway.ids.uper import Mark


class Rewriter:
    """For one vehicle. A payload keeps its length, and every bit that is not in an id or a count."""

    def __init__(self, random_bytes: Callable[[int], bytes]) -> None:
        self._aliases = Aliases(random_bytes)

    def change_pseudonym(self) -> None:
        self._aliases.renew()

    def outward(self, psid: int | None, payload: bytes) -> tuple[bytes, bool]:
        """What goes on the air, and whether it is known to keep no id."""
        if marks := bare_bsm_marks(payload):
            return self._rewrite(payload, marks, True, False), True
        contents = Contents(payload)
        marks = contents.message_marks(psid)
        understood = marks is not None and not any(field in (unread, lasting) for field, _, _ in marks)
        rewritten = self._rewrite(payload, contents.header_marks + (marks or []), True, contents.relayed)
        return rewritten, understood or contents.relayed

    def inward(self, psid: int | None, payload: bytes) -> bytes:
        """What the program is given."""
        contents = Contents(payload)
        marks = contents.header_marks if contents.multi_hop else []
        if contents.multi_hop or (contents.type and contents.type.names_others):
            marks = marks + (contents.message_marks(psid) or [])
        return self._rewrite(payload, marks, False, contents.multi_hop) if marks else payload

    def _rewrite(self, payload: bytes, marks: list[Mark], outward: bool, passed_on: bool) -> bytes:
        """What is `passed_on` comes in and goes out again, so the two directions must undo each other."""
        aliases, number, size = self._aliases, int.from_bytes(payload, "big"), 8 * len(payload)
        is_own = False  # the last id
        for field, at, width in marks:
            shift, mask = size - at - width, (1 << width) - 1
            new = old = number >> shift & mask
            if isinstance(field, Count):
                if is_own if field.tied else outward and not passed_on:
                    new = (old + aliases.offset(field.name) * (1 if outward else -1)) & mask
            elif isinstance(field, Id):
                value = given = field.read(old, width)
                if outward:
                    value, is_own = aliases.outward(field, given, passed_on)
                elif passed_on or field.whose is not Whose.SENDER:
                    value, is_own = aliases.inward(field, given)
                if value != given:
                    new = field.write(value, old, width)
            elif isinstance(field, Words):
                words = aliases.outward_words if outward else aliases.inward_words
                new = pack_text(words(unpack_text(old, width)))
            elif field is unread and not outward and not passed_on:
                new = self._search(old, width)
            number ^= (old ^ new) << shift
        return number.to_bytes(len(payload), "big")

    def _search(self, bits: int, width: int) -> int:
        """Through what has no known layout. An alias is 32 random bits, so wherever it stands it is meant."""
        text = f"{bits:0{width}b}"
        for alias, own in self._aliases.in_use(STATION):
            text = text.replace(_in_binary(alias), _in_binary(own))
        return int(text, 2)


def _in_binary(id: bytes) -> str:
    return f"{int.from_bytes(id, 'big'):0{8 * len(id)}b}"
