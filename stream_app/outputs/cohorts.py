"""An exact count of new, returning and retained ids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from msgspec import structs

from korsketch.internal import checks, exact

from ..records.estimates import EARLY, Figure
from ..records.sketches import Cohorts, ExactRecord, Published
from ..windows.schedule import Windows
from ..windows.times import rfc3339
from .base import Given
from .due import Due, Noised, SealedWindow
from .exact import ExactCounts
from .figures import figures

_MAX_COHORTS = 100


@dataclass(frozen=True, kw_only=True)
class CohortCounts(ExactCounts):
    title, merges_as = "an exact count with cohorts", None
    keys = *ExactCounts.keys, "cohorts"
    refusals = {
        **ExactCounts.refusals,
        **dict.fromkeys(("by", "snapshot_every", "slide"), "has no use beside cohorts; put it in a stream of its own"),
    }
    kept = ("cohorts",)

    cohorts: int = 0

    @classmethod
    def read(cls, given: Given) -> Self:
        found = super().read(given)
        with given.table.about("cohorts"):
            return replace(found, cohorts=checks.whole_number("it", given.table.values["cohorts"], 1, _MAX_COHORTS))

    def _statistic(self, snapshots: int) -> exact.Statistic:
        return exact.Cohorts()

    def draft(self, due: Due) -> Noised:
        """It seals the window as it counts it. So later windows know it whatever comes late, and without the input."""
        ids, number = due.window.entries.ids, due.schedule.number(due.span.as_of)
        sizes, is_new = exact.Cohorts.sizes(ids, due.sealed_windows())
        counts, law, _ = exact.Cohorts().noised(sizes, self.epsilon)
        known = len(sizes) - 2
        cohorts = Cohorts(tuple(due.schedule.window(n)[0] for n in range(number - known, number)), self.cohorts)
        numbers = law, (), tuple(counts.tolist())
        record = ExactRecord(due.stream, due.span, self.epsilon, self.scheme, *numbers, cohorts=cohorts)
        return Noised(record, seal=SealedWindow(ids[is_new], ids[~is_new], self.cohorts))

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ExactRecord) and record.cohorts is not None

    @classmethod
    def figures(cls, name: str, records: Sequence[ExactRecord]) -> list[Figure]:
        (record,) = records
        assert record.cohorts
        make = partial(figures, name, span=record.span, epsilons=[record.epsilon], version=record.version)
        estimates, retained = exact.Cohorts.figures(record.ids, record.law)
        if len(retained) < record.cohorts.wanted:
            estimates |= {each: replace(estimates[each], warning=EARLY) for each in ("new", "returning")}
        found = make(estimates)
        for start, each in zip(record.cohorts.starts, retained, strict=True):
            found += [structs.replace(figure, cohort=rfc3339(start)) for figure in make({"retained": each})]
        return found

    def mismatches(self, record: Published) -> list[str]:
        return [] if self.reads(record) else ["cohorts"]

    def error(self, snapshots: int) -> str:
        error = self.ids_off(snapshots)
        return f"{error:,.1f} ids for new and retained, and {error * (self.cohorts + 2) ** 0.5:,.1f} for distinct"

    def words(self, windows: Windows) -> Iterator[str]:
        yield f"the promise covers an id's whole history, at epsilon {self.epsilon:g} for each window that it is in"
        most = self.epsilon * (self.cohorts + 1.5)
        yield f"one visit can change how its id is counted in {self.cohorts + 2} windows, and spend up to {most:g}"
        yield f"it keeps each id's hash, which is personal data, for {self.cohorts + 1} windows"
