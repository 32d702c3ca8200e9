"""Where and when a clone spent one token twice, which is all that a case or a held report shows of it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from tvss.pki.redemption import Redemption
from tvss.pki.region import distance


def apart(first: Redemption, second: Redemption) -> dict[str, Any]:
    return {
        "metres": round(distance(first.rsu.position, second.rsu.position)),
        "seconds": abs(first.time - second.time),
        "two_keys": first.claim.public != second.claim.public,
        "redemptions": [
            {
                "time": r.time,
                "rsu": r.rsu.number,
                **dict(zip(("latitude", "longitude"), r.rsu.position.degrees)),
            }
            for r in sorted((first, second), key=lambda r: r.time)
        ],
    }


def most_telling(redemptions: Sequence[Redemption]) -> dict[str, Any] | None:
    """A pair with two keys if there is one, and the one that would need the highest speed."""
    pairs = (apart(*pair) for pair in combinations(redemptions, 2))
    return max(pairs, key=lambda p: (p["two_keys"], p["metres"] / max(p["seconds"], 1)), default=None)
