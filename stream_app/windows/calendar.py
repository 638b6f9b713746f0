"""Local days, weeks and months."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from .times import DAY, LAST_TIME, SECOND, Length

_EPOCH, _A_MONDAY = date(1970, 1, 1), date(1970, 1, 5)
_LAST_DAY = date(9999, 1, 1)


def midnight(day: date, zone: str) -> int:
    """The day's first instant: the first of two midnights, or the change of the clock that skips it."""
    return int(datetime.combine(day, time(), ZoneInfo(zone)).timestamp()) * SECOND


def local_time(moment: int, zone: str) -> datetime:
    return datetime.fromtimestamp(min(moment, LAST_TIME - DAY) // SECOND, ZoneInfo(zone))


def first_day_of(day: date, step: Length) -> date:
    """Of the period that holds the day, where months count from January, weeks from Monday, and days from 1970."""
    if step.months:
        return _months_after(_EPOCH, _months_between(_EPOCH, day) // step.months * step.months)
    days = step.ms // DAY
    return day - timedelta((day - (_EPOCH if days % 7 else _A_MONDAY)).days % days)


def _months_after(day: date, months: int) -> date:
    years, month = divmod(day.month - 1 + months, 12)
    return date(day.year + years, month + 1, min(day.day, 28))


def _months_between(first: date, day: date) -> int:
    return (day.year - first.year) * 12 + day.month - first.month - (day.day < first.day)


class Ruler:
    """Lays lengths end to end, each as long as it says."""

    def after(self, moment: int, length: Length, count: int) -> int:
        return min(moment + count * length.ms, LAST_TIME)

    def count(self, first: int, moment: int, length: Length) -> int:
        """How many whole lengths lie between the two."""
        return (moment - first) // length.ms


class Calendar(Ruler):
    """Lays whole days and months from midnight to midnight.

    The midnights that a stream's workers have agreed on come first. This machine's zone data gives only the rest.
    """

    def __init__(self, zone: str, first_day: date, origin: int) -> None:
        self.zone, self.first_day = zone, first_day
        self.agreed = [origin]

    def agree(self, first: int, midnights: Sequence[int]) -> None:
        """Takes those of the days from number `first` on. A day that is already agreed stays as it is."""
        if first <= len(self.agreed):
            for moment in midnights[len(self.agreed) - first :]:
                self.agreed.append(max(moment, self.agreed[-1]))

    def start_of(self, number: int) -> int:
        if 0 <= number < len(self.agreed):
            return self.agreed[number]
        if number > (_LAST_DAY - self.first_day).days:
            return LAST_TIME
        return midnight(self.first_day + timedelta(number), self.zone)

    def day_of(self, moment: int) -> int:
        number = (moment - self.agreed[0]) // DAY
        while self.start_of(number) > moment:
            number -= 1
        while self.start_of(number + 1) <= moment < LAST_TIME:
            number += 1
        return number

    def after(self, moment: int, length: Length, count: int) -> int:
        if moment + count * length.ms >= LAST_TIME - 366 * DAY:  # as a large budget asks for
            return LAST_TIME
        if length.ms % DAY:
            return super().after(moment, length, count)
        if not length.months:
            return self.start_of(self.day_of(moment) + count * length.ms // DAY)
        return self.start_of((_months_after(self._date(moment), count * length.months) - self.first_day).days)

    def count(self, first: int, moment: int, length: Length) -> int:
        if length.ms % DAY:
            return super().count(first, moment, length)
        if not length.months:
            return (self.day_of(moment) - self.day_of(first)) // (length.ms // DAY)
        return _months_between(self._date(first), self._date(moment)) // length.months

    def _date(self, moment: int) -> date:
        return self.first_day + timedelta(self.day_of(moment))
