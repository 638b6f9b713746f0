"""A column of times. Integers of one unit, and texts of one layout, are read together; the rest one by one."""

import re
from datetime import timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from korsketch import KorsketchError
from korsketch.internal import Bits, Ints

from .columns import EPOCH, Micros, Problems, pick, types_of
from .source import TimeSource
from .times import FAR, per_second, read_time

_LAYOUT = re.compile(
    rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.(?P<fraction>\d{1,9}))?"
    rb"(?:(?P<utc>Z| UTC)|(?P<sign>[+-])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?)?"
)
_MAX_LAYOUTS = 12  # some writers drop the zeros at the end of a fraction
_FEW = 16  # texts that cost less one by one
_FIRST_YEAR, _YEARS = 1980, 220  # since then, clocks have changed only on the minute
_MONTH_STARTS = (np.datetime64(f"{_FIRST_YEAR}-01") + np.arange(12 * _YEARS + 1)).astype("M8[D]").astype(np.int64)


def read_times(values: list[Any], source: TimeSource) -> tuple[Ints, Problems]:
    times, left, types = np.zeros(len(values), np.int64), np.ones(len(values), np.bool_), types_of(values)
    for kind in types & ({Micros} if source.format else {Micros, int, str}):
        rows = np.arange(len(values)) if len(types) == 1 else np.flatnonzero([type(value) is kind for value in values])
        some = pick(values, rows)
        times[rows], left[rows] = _texts(some, source.zone) if kind is str else _numbers(some, kind, source)
    rows, problems, known = np.flatnonzero(left), {}, dict[str, int]()
    found = []
    for row, value in zip(rows.tolist(), pick(values, rows), strict=True):
        try:
            if type(value) is not str:
                found.append(read_time(value, source))
            else:  # events of one second often share a text
                found.append(known[value] if value in known else known.setdefault(value, read_time(value, source)))
        except KorsketchError as error:
            problems[row] = str(error)
            found.append(0)
    times[rows] = found
    return times, problems


def _numbers(values: list[int], kind: type, source: TimeSource) -> tuple[Ints | int, bool]:
    """The times, and whether they are still to be read."""
    try:
        numbers = np.fromiter(values, np.int64, len(values))
    except OverflowError:
        return 0, True
    if kind is Micros:
        return numbers // 1000, False
    least, most = int(numbers.min()), int(numbers.max())
    scale = per_second(least, source)
    if scale is None or scale != per_second(most, source) or max(-least, most) * 1000 // scale > FAR:
        return 0, True
    return numbers * 1000 if scale == 1 else numbers // (scale // 1000), False


def _texts(texts: list[str], zone: tzinfo | None) -> tuple[Ints, Bits]:
    """The times, and which are still to be read."""
    times, left = np.zeros(len(texts), np.int64), np.ones(len(texts), np.bool_)
    data = "\n".join([*texts, ""]).encode("ascii", "replace")
    array = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(array == ord("\n"))
    if len(ends) != len(texts):
        return times, left
    sizes, untried = np.diff(ends, prepend=-1) - 1, left.copy()
    for _ in range(_MAX_LAYOUTS):
        if np.count_nonzero(untried) < _FEW:
            break
        first = int(untried.argmax())
        size, untried[first] = int(sizes[first]), False
        layout = _LAYOUT.fullmatch(data[ends[first] - size : ends[first]])
        if layout and (layout["utc"] or layout["sign"] or zone):
            untried[first] = True
            rows = np.flatnonzero(untried & (sizes == size))
            letters = np.lib.stride_tricks.sliding_window_view(array, size)[ends[rows] - size].T.copy()
            fits = _fitting(letters, layout)
            found, is_sound = _of_layout(letters, layout, zone, fits)
            times[rows], left[rows], untried[rows] = found, ~is_sound, ~fits
    return times, left


def _fitting(letters: NDArray[np.uint8], layout: re.Match[bytes]) -> Bits:
    """Which texts have digits where the layout has, and its other characters. `letters` has a row for each place."""
    model = np.frombuffer(layout[0], np.uint8)
    is_digit = (model >= ord("0")) & (model <= ord("9"))
    lowest, spread = np.where(is_digit, ord("0"), model).astype(np.uint8), (9 * is_digit).astype(np.uint8)
    return np.asarray((letters - lowest[:, None] <= spread[:, None]).all(axis=0))


def _of_layout(
    letters: NDArray[np.uint8], layout: re.Match[bytes], zone: tzinfo | None, fits: Bits
) -> tuple[Ints, Bits]:
    def number(start: int, end: int) -> Ints:
        value = np.zeros(letters.shape[1], np.int64)
        for place in range(start, end):
            value *= 10
            value += letters[place] & 15
        return value

    year, month, day = number(0, 4) - _FIRST_YEAR, number(5, 7) - 1, number(8, 10) - 1
    hour, minute, second = number(11, 13), number(14, 16), number(17, 19)
    months = 12 * year + month
    days = _MONTH_STARTS.take(months, mode="clip") + day
    is_sound = fits & (year >= 0) & (month >= 0) & (month < 12) & (day >= 0) & (hour < 24) & (minute < 60)
    is_sound &= (second < 60) & (days < _MONTH_STARTS.take(months + 1, mode="clip"))
    minutes = days * 1440 + hour * 60 + minute
    seconds = 60 * minutes + second
    if layout["sign"]:
        hours, rest = number(*layout.span("hours")), number(*layout.span("minutes"))
        is_sound &= (hours < 24) & (rest < 60)
        seconds += (hours * 3600 + rest * 60) * (1 if layout["sign"] == b"-" else -1)
    elif not layout["utc"]:
        distinct, places = np.unique(minutes * is_sound, return_inverse=True)
        clocks = [(EPOCH + timedelta(minutes=n)).replace(tzinfo=zone) for n in distinct.tolist()]
        seconds -= np.array([(clock.utcoffset() or timedelta()).total_seconds() for clock in clocks], np.int64)[places]
    start, end = layout.span("fraction")
    digits = min(end - start, 3)
    return 1000 * seconds + number(start, start + digits) * 10 ** (3 - digits), is_sound
