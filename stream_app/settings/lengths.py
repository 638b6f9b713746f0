"""A length of time that may be months."""

import re

from ..windows.times import DAY, SECOND, Length
from .table import Table

MAX_MONTHS = 120


def read_length(table: Table, key: str, calendar: str | None, longest: int) -> Length:
    if found := re.fullmatch("([0-9]{1,9}) ?mo", str(table.values[key])):
        if calendar is None:
            raise table.error(key, 'months need a zone; add a line such as calendar = "UTC"')
        if not 1 <= int(found[1]) * 31 * DAY <= longest:
            raise table.error(key, f"must be from 1mo to the window, which may be {MAX_MONTHS}mo")
        return Length(int(found[1]) * 31 * DAY, int(found[1]))
    length = table.duration(key, 0, SECOND, longest)
    if length % SECOND:
        raise table.error(key, "must be a whole number of seconds")
    return Length(length)
