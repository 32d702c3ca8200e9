"""The totals and notes that a report prints under its table, which must not be enrolled."""

from __future__ import annotations

import re
from collections.abc import Sequence

from tvss.pki.region import Position

_COUNTED = r"(vehicle|rsu|obu|pole|unit|site|row|record|item|entrie|result|boxe|van|car|truck|buse)s"
_TOTAL = "totals?|count|sum|summe|gesamt"
_FILLER = r"grand|sub(total)?|number|no|of|in|the|all|fleet|(vehicle|rsu|row|record)(?=\ count)"
# A total is told by having no other word, so that `Total Energies 7` stays a name.
_FOOTER = re.compile(
    rf"""(?=.*({_TOTAL}|{_COUNTED})\b)([\W\d]|\b({_TOTAL}|{_COUNTED}|{_FILLER})\b)+([:=].*|\ 1\ \w+)?
      |\(?\d[\d,.]*\ {_COUNTED}\ (in\ )?\w+\)?|1\ (vehicle|rsu|row)|number\ ?[:=].*
      |(generated|exported|printed|created|last\ updated)(:|\ on|\ at|\ by|\ from|\ \d).*|(notes?|source):.*
      |page\ \d+(\ of\ \d+)?|\W*end\ of\ \w+\W*|\W+""",
    re.IGNORECASE | re.VERBOSE,
)
_NEVER_A_NAME = re.compile(r"(?i)(grand |sub-?)?totals?:?|\W+")
_NUMBERED = re.compile(r"(?i)[a-z]+(?: (?:no\.? |#)?|-)(\d+)")  # as fleets name their boxes


def is_worded_as_one(name: str) -> bool:
    return bool(_FOOTER.fullmatch(name))


def ends_vehicles(name: str, other_cells: Sequence[str], rows_above: int, is_last: bool) -> bool:
    """For a name that is worded as a footer. `Total 66` is one only under 66 rows, and at the end."""
    if numbered := _NUMBERED.fullmatch(name):
        is_described = any(re.search(r"[^\W\d]", cell) for cell in other_cells)
        return is_last and not is_described and int(numbered[1]) == rows_above
    return is_last or not name.isalpha() or bool(_NEVER_A_NAME.fullmatch(name))


def ends_poles(name: str, position: Position, above: Sequence[Position]) -> bool:
    """For a name that is worded as a footer. A position makes it a pole, unless that is a count or sum."""
    count = Position(*[len(above) * 10**7] * 2)
    total = Position(sum(pole.latitude for pole in above), sum(pole.longitude for pole in above))
    return bool(_NEVER_A_NAME.fullmatch(name)) or (len(above) > 1 and position in (count, total))
