"""Times of events, as whole milliseconds since the Unix epoch."""

import math
import re
from datetime import UTC, datetime, timedelta
from itertools import repeat
from typing import Any

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from .json_fields import Problems
from .source import TimeSource

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# A number names its own unit when it means a time from 2001 to 2286 in it. The ranges are far apart.
_PLAUSIBLE_SECONDS = (10**9, 10**10)
_FAR = 10**18  # keeps absurd times within 64 bits, and still far away
_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_LEAP_SECOND = re.compile(r"(?<=[T ][0-9]{2}:[0-9]{2}:)60")
_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)


def milliseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def read_time(value: object, source: TimeSource) -> int:
    """One time. This defines what the fast paths must give."""
    if isinstance(value, str):
        value = _parse(value.strip().upper())
    if isinstance(value, datetime):
        if value.tzinfo is None and source.zone is None:
            raise KorsketchError('the time has no UTC offset; set timezone, such as timezone = "UTC"')
        return milliseconds(value if value.tzinfo else value.replace(tzinfo=source.zone))
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
        raise KorsketchError("the time is missing" if value is None else "the time is not text or a number")
    per_second = _per_second(value, source)
    if per_second is None:
        raise KorsketchError('the unit of the time is ambiguous; set time_unit to "s", "ms", "us" or "ns"')
    limit = _FAR * per_second // 1000
    return int(max(-limit, min(value, limit)) * 1000 // per_second)


def _parse(text: str) -> datetime | int | float:
    if _NUMBER.fullmatch(text):
        return float(text) if "." in text else int(text)
    try:
        return datetime.fromisoformat(_LEAP_SECOND.sub("59", text))
    except ValueError:
        raise KorsketchError("the time is neither RFC 3339 nor a number; write 2026-01-31T12:00:00Z") from None


def _per_second(value: float, source: TimeSource) -> int | None:
    if source.unit:
        return UNITS[source.unit]
    low, high = _PLAUSIBLE_SECONDS
    return next((scale for scale in UNITS.values() if low * scale <= value < high * scale), None)


def read_times(values: list[Any], source: TimeSource) -> tuple[Ints, Problems]:
    """A column of times. Integers of one unit are scaled together, and the rest are read one by one."""
    types = set(map(type, values))
    if types == {int} and (times := _scaled(values, source)) is not None:
        return times, {}
    problems = {}
    found: list[int] = []
    rest = map(_read_text_quickly if str in types else read_time, values, repeat(source))
    while len(found) < len(values):
        try:
            found.extend(rest)  # keeps what came before a failure, and resumes after it
        except KorsketchError as error:
            problems[len(found)] = str(error)
            found.append(0)
    return np.array(found, np.int64), problems


def _scaled(values: list[int], source: TimeSource) -> Ints | None:
    try:
        numbers = np.fromiter(values, np.int64, len(values))
    except OverflowError:
        return None
    least, most = int(numbers.min()), int(numbers.max())
    scale = _per_second(least, source)
    if scale is None or scale != _per_second(most, source) or max(-least, most) * 1000 // scale > _FAR:
        return None
    return numbers * 1000 if scale == 1 else numbers // (scale // 1000)


def _read_text_quickly(value: Any, source: TimeSource) -> int:
    try:
        if value[4:11:3] == "--T":
            return (datetime.fromisoformat(value) - _EPOCH) // _MILLISECOND
    except (TypeError, ValueError, KeyError):
        pass
    return read_time(value, source)
