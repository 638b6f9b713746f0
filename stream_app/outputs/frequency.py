"""An exact count of the ids that came at least 1, 2, … K times, in all or in each of some listed groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from msgspec import structs

from korsketch.internal import checks, exact

from ..inputs.paths import Path
from ..records.estimates import Figure
from ..records.sketches import MAX_FREQUENCY, FrequencyRecord, Published
from ..settings.lengths import read_length
from ..windows.schedule import Windows
from ..windows.times import DAY, Length
from .base import Fields, Given
from .due import Due, Noised
from .exact import ExactCounts
from .figures import figures

_MAX_CLASSES = 10_000  # over all groups. Each is a record of the estimates topic at every snapshot


@dataclass(frozen=True, kw_only=True)
class Frequency(ExactCounts):
    title, merges_as = "an exact count with frequency", None
    cure = 'is for frequency; set publish = "count", kind = "exact" and a line such as frequency = 7'
    keys = *ExactCounts.keys, "frequency", "frequency_per", "frequency_of"
    refusals = {
        **ExactCounts.refusals,
        "delta": "has no use beside frequency, whose groups must be listed; set groups",
        "cohorts": "has no use beside frequency; put it in a stream of its own",
    }
    kept = "frequency", "frequency_per", "frequency_of"

    frequency: int = 0
    frequency_per: tuple[int, int] | None = None  # a Length
    frequency_of: Path | None = None
    runs: bool = False  # its classes are "at least", and not "exactly". That follows from the windows

    @classmethod
    def read(cls, given: Given) -> Self:
        table, found = given.table, super().read(given)
        with table.about("frequency"):
            most = checks.whole_number("it", table.values["frequency"], 2, MAX_FREQUENCY)
        if most * len(found.groups) > _MAX_CLASSES:
            raise table.error("frequency", f"groups × frequency must be at most {_MAX_CLASSES:,}; lower one")
        found = replace(found, frequency=most, runs=given.windows.snapshots > 1)
        if "frequency_of" in table:
            table.forbid(["frequency_per"], "has no use beside frequency_of, which also says what a time is; drop one")
            return replace(found, frequency_of=given.source.frequency_of)
        table.require("frequency_per", '"1d", to count days; or set frequency_of to a field, to count its values')
        period = _read_period(given)
        return replace(found, frequency_per=(period.ms, period.months))

    @classmethod
    def restored(cls, stored: Fields) -> Self:
        return replace(super().restored(stored), runs=stored["pane"] < stored["window"] and not stored["slides"])

    def for_life(self) -> dict[str, object]:
        return super().for_life() | {"frequency_per": self.period and str(self.period)}

    @property
    def times(self) -> int:
        return self.frequency

    @property
    def period(self) -> Length | None:
        return Length(*self.frequency_per) if self.frequency_per else None

    def version(self, windows: Windows) -> int:
        return FrequencyRecord.version

    def _statistic(self, snapshots: int) -> exact.Frequency:
        return exact.Frequency(self.frequency, self.runs, self.groups, self.groups_per_id)

    def draft(self, due: Due) -> Noised:
        statistic = self._statistic(due.place[1])
        counts, law, sums = statistic.noised(statistic.sizes(due.window), self.epsilon, due.place, due.sums)
        ids = tuple(map(tuple, counts.reshape(-1, self.frequency).tolist()))
        record = FrequencyRecord(due.stream, due.span, self.epsilon, self.scheme, law, self.groups, ids, self.runs)
        return Noised(record, sums)

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, FrequencyRecord)

    @classmethod
    def figures(cls, name: str, records: Sequence[FrequencyRecord]) -> list[Figure]:
        (record,), found = records, list[Figure]()
        make = partial(figures, name, span=record.span, epsilons=[record.epsilon], version=record.version)
        for group, counts in zip(record.groups or [""], record.ids, strict=True):
            at_least, total = exact.Frequency(record.frequency, record.is_cumulative).figures(counts, record.law)
            found += make({"distinct": at_least[0], "total": total}, group=group)
            for times, each in enumerate(at_least, 1):
                found += [structs.replace(figure, times=times) for figure in make({"at_least": each}, group=group)]
        return found

    def mismatches(self, record: Published) -> list[str]:
        if isinstance(record, FrequencyRecord) and record.frequency == self.frequency:
            return super().mismatches(record)
        return ["frequency"]

    def error(self, snapshots: int) -> str:
        error = self.ids_off(snapshots)
        if self.runs:
            return f"{error:,.1f} ids for each number of times"
        return f"{error * self.frequency**0.5:,.1f} ids for distinct, down to {error:,.1f} for {self.frequency} times"

    def _promises(self) -> Iterator[str]:
        what = f"period of {self.period} with an event" if self.period else "distinct value of frequency_of"
        yield f"a time is a {what}; an id's times count up to {self.frequency}"
        yield from super()._promises()


def _read_period(given: Given) -> Length:
    """It must divide the window and any slide, so that no period lies partly in a window."""
    table, windows = given.table, given.windows
    period = read_length(table, "frequency_per", windows.calendar, windows.window.ms)
    if windows.calendar and period.ms % DAY and DAY % period.ms:
        raise table.error("frequency_per", 'must be whole days in a calendar, or divide a day, such as "1d" or "6h"')
    for what, whole in (("window", windows.window), ("slide", windows.step)):
        if period.months:
            divides = whole.months > 0 and whole.months % period.months == 0
        else:
            divides = (DAY if whole.months else whole.ms) % period.ms == 0
        if not divides:
            raise table.error("frequency_per", f"must divide the {what} of {whole} evenly")
    return period
