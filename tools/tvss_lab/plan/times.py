"""Times as trackers and spreadsheets write them. One with no zone is taken as UTC.

That is harmless: every zone is a whole number of quarter hours from UTC, so windows keep their edges.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, timezone
from functools import lru_cache

from dateutil import parser

from tvss.errors import TvssError
from tvss_server.service import DAY

_EPOCH = datetime(1970, 1, 1)
_LAST_SECOND = 1e11  # a greater number counts thousandths, millionths or billionths
_MOMENT = re.compile(
    r"(?:(.*?\d)[ T,_]+(?:at )?)?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,5})? ?(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_TWO_WAYS = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d\d|\d{4})\b")


class Clock:
    """Reads the times of one file. `every_time` is gone through only if a date has two readings."""

    def __init__(self, day_first: bool | None = None, every_time: Callable[[], Iterable[str]] = list) -> None:
        self._day_first = day_first
        self._every_time = every_time
        self.seconds = lru_cache(maxsize=4096)(self._seconds)
        self._midnight = lru_cache(maxsize=4096)(self._find_midnight)

    def _seconds(self, text: str) -> float:
        """Since 1970, or since whatever a plain number or a time of day counts from."""
        try:
            if ":" in text or "T" in text:
                return self._moment(text)
            seconds = float(text.replace(",", "."))
            for _ in range(4):
                if abs(seconds) < _LAST_SECOND / 10:
                    return seconds
                if abs(seconds) < _LAST_SECOND or re.fullmatch(r"(19|20)\d{12}|.*E\+.*", text):
                    break  # digits of a date, or a number that a spreadsheet has rounded
                seconds /= 1000
            return self._moment(f"{text[:8]} {text[8:10]}:{text[10:12]}:{text[12:]}")
        except (ValueError, OverflowError):
            example = "2026-03-04T07:30:00Z, or a number of seconds"
            raise TvssError(f"the time {text[:40]!r} is not one such as {example}") from None

    def _moment(self, text: str) -> float:
        with suppress(ValueError):
            return since_1970(datetime.fromisoformat(text))
        found = _MOMENT.fullmatch(" ".join(unicodedata.normalize("NFKC", text[:80]).split()))
        if not found:
            raise ValueError
        day, hours, minutes, seconds, half, sign, zone_hours, zone_minutes = found.groups("")
        hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        second = float(seconds.replace(",", ".") or 0)
        if int(minutes) > 59 or second >= 61 or (day and hour > 24):
            raise ValueError
        zone = (int(zone_hours or 0) * 60 + int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
        return (self._midnight(day) if day else 0) + (hour * 60 + int(minutes) - zone) * 60 + second

    def _find_midnight(self, text: str) -> float:
        text = re.sub("[\u5e74\u6708]", "-", text)
        two_ways = _TWO_WAYS.match(text)
        if two_ways and self._day_first is None:
            self._day_first = self._find_order()
        day_first = self._day_first if two_ways else not re.match(r"\d{4}", text)
        day = parser.parse(text, dayfirst=day_first, default=_EPOCH).date()
        if day.year == _EPOCH.year or (two_ways and day.day != int(two_ways[1 if day_first else 2])):
            raise ValueError  # it has no year, or only the other order could read it
        return (day - date(1970, 1, 1)).days * DAY

    def _find_order(self) -> bool:
        dates: dict[str, bool] = {}
        for found in filter(None, map(_TWO_WAYS.match, self._every_time())):
            if max(int(found[1]), int(found[2])) > 12:
                return int(found[1]) > 12
            dates[found[0]] = int(found[1]) != int(found[2])
        if any(dates.values()):
            example = next(date for date, differs in dates.items() if differs)
            raise TvssError(f"is the day or the month first in {example!r}? Give --dates dmy or --dates mdy")
        return True


def since_1970(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def in_words(seconds: float) -> str:
    """A simulator's times count from zero, and so have no date."""
    if seconds < 365 * DAY:
        minutes, second = divmod(round(seconds), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S}"
