"""The time of one event, as whole milliseconds since the Unix epoch."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from korsketch import KorsketchError

from .source import TimeSource
from .values import EPOCH, Default, Micros, Unreadable, Unset, as_word

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
DAYS = "d"
FAR = 10**18  # keeps absurd times within 64 bits, and still far away
# A number names its own unit when it means a time from 2001 to 2286 in it. The ranges are far apart.
_PLAUSIBLE_SECONDS = (10**9, 10**10)
_SERIAL_DAYS = (36_526, 73_051)  # 2000 to 2099 in a spreadsheet; as days since 1970 they would be after 2070
_MILLISECOND = timedelta(milliseconds=1)
_MAX_TEXT, _LAST_DAY = 200, date.max.toordinal()
_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_LEAP_SECOND = re.compile(r"(?<=[T ][0-9]{2}:[0-9]{2}:)60")
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_DAY_FIRST = re.compile(rf"(?:[A-Z]{{3}}, *)?([0-9]{{1,2}})[ /-]({'|'.join(_MONTHS)})[ /-]([0-9]{{4}})[ :]([0-9].*)")
_ZONED = re.compile(
    r"(?P<local>[0-9-]{10}[T ][0-9:.,]+) ?(?:(?:UTC|GMT)?(?P<offset>[+-][0-9:]{2,8})|(?P<utc>Z|UTC?|GMT))?"
    r" ?(?:\[!?(?P<zone>[^]=]+)\]|\(?(?P<word>[A-Z][A-Z0-9_/+ -]*)\)?)?(?:\[[^]]+=[^]]+\])*"
)
_CLOCK_CODE = re.compile("%[HIMSfXcTRz]")
_UTC_WORD = re.compile(r"(?:UTC|GMT)(?![+-])")


def milliseconds(moment: datetime) -> int:
    return (moment - EPOCH) // _MILLISECOND


def read_time(value: object, source: TimeSource) -> int:
    if type(value) is str and not source.format:
        try:  # the usual case first
            return (datetime.fromisoformat(value) - EPOCH) // _MILLISECOND
        except (ValueError, TypeError):
            pass
    if isinstance(value, Unreadable):
        raise KorsketchError(value.reason)
    if isinstance(value, Micros):
        return _on_the_clock(max(-FAR, min(value // 1000, FAR)), source)
    if value is None or isinstance(value, Unset | Default):
        raise KorsketchError("the time is missing; check the stream's time")
    if isinstance(value, bytes) or source.format:
        value = as_word(value)
    if isinstance(value, str):
        value = parse_by_format(value.strip(), source.format) if source.format else _parse(value.strip().upper())
    if isinstance(value, date):
        return _of_moment(value, source)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
        raise KorsketchError("the time is not text or a number; check the stream's time")
    if source.unit in (None, DAYS) and _SERIAL_DAYS[0] <= value < _SERIAL_DAYS[1]:
        raise KorsketchError(
            "the time looks like a spreadsheet's serial date, which counts days from 1900; format the column as a "
            "date, and export it again"
        )
    if source.unit == DAYS:
        return _of_moment(date.fromordinal(max(1, min(EPOCH.toordinal() + math.floor(value), _LAST_DAY))), source)
    scale = per_second(value, source)
    if scale is None:
        raise KorsketchError('the unit of the time is ambiguous; set time_unit to "d", "s", "ms", "us" or "ns"')
    limit = FAR * scale // 1000
    return _on_the_clock(int(max(-limit, min(value, limit)) * 1000 // scale), source)


def _of_moment(moment: date, source: TimeSource) -> int:
    zone = source.zone
    if not isinstance(moment, datetime):
        moment, zone = datetime.combine(moment, time()), zone or source.calendar
    if moment.tzinfo is None and zone is None:
        raise KorsketchError('the time has no UTC offset; set timezone, such as timezone = "UTC"')
    return milliseconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def _on_the_clock(count: int, source: TimeSource) -> int:
    if source.wall_clock:
        with suppress(OverflowError):
            return milliseconds((EPOCH + count * _MILLISECOND).replace(tzinfo=source.zone))
    return count


def per_second(value: float, source: TimeSource) -> int | None:
    if source.unit:
        return UNITS[source.unit]
    low, high = _PLAUSIBLE_SECONDS
    return next((scale for scale in UNITS.values() if low * scale <= value < high * scale), None)


def parse_by_format(text: str, form: str) -> date:
    """A date alone, where the format has no more."""
    if "%Z" in form and "%z" not in form:  # strptime would drop the zone, and knows names by the machine's own
        form, text = form.replace("%Z", "%z"), _UTC_WORD.sub("+0000", text)
    if "%f" in form:  # it takes six digits at most
        text = re.sub(r"(?<=[.,][0-9]{6})[0-9]{1,3}(?![0-9])", "", text)
    try:
        moment = datetime.strptime(text, form)
    except (ValueError, OverflowError):
        raise KorsketchError("the time does not fit time_format; correct that") from None
    return moment if _CLOCK_CODE.search(form) else moment.date()


def _parse(text: str) -> date | int | float:
    if _NUMBER.fullmatch(text):
        return float(text) if "." in text else int(text)
    with suppress(ValueError):
        return (date if len(text) == 10 else datetime).fromisoformat(_LEAP_SECOND.sub("59", text))
    if len(text) <= _MAX_TEXT:
        if match := _DAY_FIRST.fullmatch(text.removeprefix("[").removesuffix("]") if text[:1] == "[" else text):
            day, month, year, rest = match.groups()  # as mail, HTTP and web servers' logs have it
            text = f"{year}-{_MONTHS.index(month) + 1:02}-{day:0>2} {rest}"
        if match := _ZONED.fullmatch(_LEAP_SECOND.sub("59", text)):
            with suppress(ValueError):
                offset, name = "Z" if match["utc"] else match["offset"] or "", match["zone"] or match["word"]
                moment = datetime.fromisoformat(match["local"] + offset)
                return moment.replace(tzinfo=_zone(name)) if name and not offset else moment
    raise KorsketchError('the time is neither RFC 3339 nor a number; set time_format, such as "%d.%m.%Y %H:%M"')


def _zone(name: str) -> tzinfo:
    """An abbreviation such as CST means several zones, so it is not taken."""
    if name in ("UTC", "GMT", "Z"):
        return UTC
    if name not in _zone_names():
        raise ValueError
    return ZoneInfo(_zone_names()[name])


@cache
def _zone_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}
