"""An exact count of groups that nobody has listed. It names those that enough ids have."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from msgspec import structs

from korsketch.internal import Loss, checks, exact

from ..records.estimates import Figure
from ..records.names import MAX_GROUPS
from ..records.sketches import ExactRecord, Published
from .base import Given, read_groups_per_id
from .due import Due, Noised
from .exact import NO_RUNNING, ExactCounts

MILLION = 10**6
_MAX_BOUND = 100


@dataclass(frozen=True, kw_only=True)
class DiscoveredGroups(ExactCounts):
    title, merges_as = "an exact count of discovered groups", None
    keys = *ExactCounts.keys, "delta"
    kept = ("delta",)

    delta: float = 0

    @classmethod
    def read(cls, given: Given) -> Self:
        table, found = given.table, super().read(given)
        table.forbid(["snapshot_every"], NO_RUNNING)
        with table.about("delta"):
            return replace(found, delta=checks.number("it", table.values["delta"], 1e-30, 0.01))

    @classmethod
    def _read_bound(cls, given: Given) -> int:
        given.table.require("groups_per_id", "1, the most groups that an id may count in")
        return read_groups_per_id(given.table, _MAX_BOUND)

    @property
    def _discovery(self) -> exact.Discovery:
        return exact.Discovery(self.epsilon, self.delta, self.groups_per_id)

    @property
    def has_bound(self) -> bool:
        return True

    def draft(self, due: Due) -> Noised:
        found = dict(self._discovery.selected(due.window, due.names, MAX_GROUPS))
        numbers = self._discovery.law, tuple(found), tuple(found.values())
        return Noised(ExactRecord(due.stream, due.span, self.epsilon, self.scheme, *numbers, delta=self.delta))

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ExactRecord) and bool(record.delta) and not record.cohorts

    @classmethod
    def figures(cls, name: str, records: Sequence[ExactRecord]) -> list[Figure]:
        found = super().figures(name, records) if records[-1].groups else []
        return [structs.replace(figure, delta=records[-1].delta) for figure in found]

    def mismatches(self, record: Published) -> list[str]:
        return (
            [] if isinstance(record, ExactRecord) and self.reads(record) and record.delta == self.delta else ["delta"]
        )

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(self._discovery.cost, self.delta)

    def ids_off(self, snapshots: int) -> float:
        return math.sqrt(self._discovery.law.variance)

    def lone_names(self, among: float) -> float:
        """How many it is expected to publish, of so many groups that have one id each."""
        return among * self._discovery.chance(1)

    def _promises(self) -> Iterator[str]:
        promise, least = f"(epsilon {self.epsilon:g}, delta {self.delta:g})", self._discovery.threshold
        yield f"an id counts in at most {self.groups_per_id:,} of the groups a window, which is enforced"
        yield f"the promise is {promise}: a group is named at {least:,} noisy ids"
        yield f"of a million names that one id each has, expect {self.lone_names(MILLION):.2g} in a window's figures"
