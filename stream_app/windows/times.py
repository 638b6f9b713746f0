"""Times and durations. All are whole milliseconds, and times count from the Unix epoch."""

import re
import time
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

SECOND = 1000
_UNITS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": SECOND, "ms": 1}
HOUR, DAY = _UNITS["h"], _UNITS["d"]
LAST_TIME = 253_402_300_799_000  # the end of the year 9999
_PART = re.compile(r"([0-9]{1,9}) ?(ms|[wdhms]) ?")


class Length(NamedTuple):
    """A duration, or a number of months. Then `ms` is the most that they can last, but for a change of the clock."""

    ms: int
    months: int = 0

    def __str__(self) -> str:
        return f"{self.months}mo" if self.months else format_duration(self.ms)


def now() -> int:
    return time.time_ns() // 10**6


@lru_cache(maxsize=1024)  # the figures of one snapshot then share their texts
def rfc3339(moment: int) -> str:
    return datetime.fromtimestamp(moment // SECOND, UTC).isoformat().replace("+00:00", "Z")


def parse_duration(text: str) -> int | None:
    if not text or _PART.sub("", text):
        return None
    return sum(int(count) * _UNITS[unit] for count, unit in _PART.findall(text))


def format_duration(length: int) -> str:
    unit = next(unit for unit, size in _UNITS.items() if unit != "w" and length % size == 0)
    return f"{length // _UNITS[unit]}{unit}"
