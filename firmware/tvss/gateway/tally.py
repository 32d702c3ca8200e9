"""What the gateway has dropped and what is wrong with it, kept for the daemon's status."""

from __future__ import annotations

from collections import Counter

from tvss.errors import Reason
from tvss.host.connection import Connection
from tvss.host.log import Log

NAMED_TYPES = 8


class Tally:
    """The log gets the first of each kind, and `tvss status` the counts."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.drops: Counter[Reason] = Counter()
        self._not_understood = 0
        self._their_psids: list[int] = []
        self._warned: set[object] = set()

    def drop(self, reason: Reason, text: str, count: int = 1) -> None:
        self.drops[reason] += count
        self.warn_once(reason, f"{text}; `tvss status` counts any more")

    def warn_once(self, subject: object, text: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            self.log.warning(text)

    def not_understood(self, psid: int) -> None:
        self._not_understood += 1
        if psid not in self._their_psids and len(self._their_psids) < NAMED_TYPES:
            self._their_psids.append(psid)
            psids = ", ".join(map(hex, self._their_psids))
            self.log.problem(
                "payload ids",
                f"the gateway cannot read or change all of some payloads (PSID {psids}), "
                "so their ids may link this vehicle's pseudonyms: "
                "have the program change them itself, with 'rewrite_ids' off and 'notify' set",
            )

    def hand_over(self, daemon: Connection, gateway: str, stored: int) -> None:
        """The daemon forgets a status that is not repeated, so it need not be told that all is well."""
        if self.drops:
            daemon.call("count_drops", drops={reason.value: count for reason, count in self.drops.items()})
            self.drops.clear()
        status = {"not_understood": self._not_understood, "stored": stored, "problems": self.log.problems}
        if any(status.values()):
            daemon.call("gateway_status", gateway=gateway, **status)
