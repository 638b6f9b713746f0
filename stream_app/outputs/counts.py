"""A count: the number of a sketch's occupied cells with noise, in all or in each of some listed groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from korsketch.internal import Loss, RawSketches, count_cost, count_figures

from ..records.estimates import UNMATCHED, Figure
from ..records.sketches import CountRecord, Published
from ..settings.sketches import SKETCH_KEYS, read_scheme
from .base import GROUP_KEYS, Fields, Given, SketchOutput, read_epsilon, read_groups_per_id
from .due import Due, Noised
from .figures import figures


@dataclass(frozen=True, kw_only=True)
class Counts(SketchOutput):
    title, cure = "a count", 'is for counts alone; set publish = "count"'
    keys: ClassVar[tuple[str, ...]] = "epsilon", *SKETCH_KEYS, *GROUP_KEYS
    marks = {"publish": "count"}
    merges_as: ClassVar[str | None] = "count"

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return keys.get("publish") == "count"

    @classmethod
    def read(cls, given: Given) -> Self:
        table, groups = given.table, given.source.groups
        scheme, weights = read_scheme(table, replace(given.defaults, kind="occupancy"))
        if scheme.kind.name != "occupancy":
            raise table.error("kind", "a count is always of the occupancy kind; remove this key")
        epsilon, per_id = read_epsilon(table), read_groups_per_id(table, len(groups))
        return cls(epsilon=epsilon, scheme=scheme, weights=weights, groups=groups, groups_per_id=per_id)

    def draft(self, due: Due) -> Noised | None:
        return self._count(due)

    def _count(self, due: Due, is_unmatched: bool = False) -> Noised:
        raw = RawSketches(self.scheme)
        counts, sums = raw.count(due.sketches(), self.epsilon, due.place, due.sums, self.groups_per_id)
        record = CountRecord(due.stream, due.span, self.epsilon, self.groups, tuple(counts), due.version, is_unmatched)
        return Noised(record, sums)

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, CountRecord)

    @classmethod
    def figures(cls, name: str, records: Sequence[CountRecord]) -> list[Figure]:
        """Of one stream's counts; or of a merge's members' and then their union's."""
        found, last, epsilons = [], records[-1], [record.epsilon for record in records]
        for group, *members, whole in zip(last.groups or [""], *(record.counts for record in records), strict=True):
            estimates = count_figures(members, whole)
            if last.is_unmatched:
                estimates = {quantity: replace(each, warning=UNMATCHED) for quantity, each in estimates.items()}
            found += figures(name, estimates, last.span, epsilons, last.version, group)
        return found

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(count_cost(self.epsilon, snapshots, len(self.groups) or 1, self.groups_per_id))
