"""Sending a page only what has changed in a table since the version that it holds."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from tvss.limits import BoundedTable

VERSIONS_KEPT = 4  # one for each tab that is open; any other gets the whole table

Row = Mapping[str, Any]


class Changes:
    """Remembers the latest versions of a table whose rows have a `number`."""

    def __init__(self) -> None:
        self._versions: BoundedTable[str, dict[int, Row]] = BoundedTable(VERSIONS_KEPT)
        self._lock = threading.Lock()

    def since(self, held: str, rows: Sequence[Row]) -> dict[str, Any]:
        """Each changed row has its number and its changed fields. If `whole`, the page starts afresh."""
        version, table = secrets.token_hex(8), {row["number"]: row for row in rows}
        with self._lock:
            before = self._versions.pop(held, {})
            self._versions.put(version, table)
        changed = []
        for number, row in table.items():
            if (was := before.get(number)) is None:
                changed.append(row)
            elif was != row:
                changed.append({"number": number, **{name: v for name, v in row.items() if v != was[name]}})
        return {"version": version, "whole": not before, "rows": changed, "gone": list(before.keys() - table)}
