"""Progress on standard error, for a step that takes more than a moment."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm

DELAY = 2.0  # seconds


def progress(step: str, total: int, unit: str) -> tqdm[Any]:
    interval = 0.2 if sys.stderr.isatty() else 5.0  # a log keeps every update
    return tqdm(desc=step, total=total, unit=unit, unit_scale=total > 999, delay=DELAY, mininterval=interval)
