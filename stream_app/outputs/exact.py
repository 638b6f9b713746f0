"""An exact count: the number of distinct hashes with noise, in all or in each of some listed groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from korsketch import Layout
from korsketch.internal import HashScheme, Loss, exact

from ..records.estimates import Figure
from ..records.sketches import EXACT, ExactRecord, Published
from ..windows.schedule import Windows
from .base import GROUP_KEYS, Fields, Given, HashOutput, read_epsilon, read_groups_per_id, read_hashing, read_max_ids
from .due import Due, Noised
from .figures import figures

NO_RUNNING = "has no use here, as under a bound an id could leave a group, and a running count must grow; change that"


@dataclass(frozen=True, kw_only=True)
class ExactCounts(HashOutput):
    title, cure = "an exact count", 'is for exact counts; set publish = "count" and kind = "exact"'
    keys: ClassVar[tuple[str, ...]] = "epsilon", "kind", "seed", "normalize", "max_ids", *GROUP_KEYS
    refusals = {
        **dict.fromkeys(
            ("match_file", "match_stream", "match_wait"), "needs a sketch, and an exact count has none; remove kind"
        ),
        **dict.fromkeys(
            ("buckets", "levels", "weights"), "is for a sketch, and an exact count has none; choose another kind"
        ),
    }
    # Released workers need a kind of sketch in every registration.
    marks = {"publish": "count", "is_exact": True, "kind": "occupancy"}
    merges_as: ClassVar[str | None] = "count"

    members: tuple[int, ...] = ()  # of a merge: each one's groups_per_id

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return keys.get("kind") == EXACT and all(key in keys for key in cls.kept[:1])

    @classmethod
    def read(cls, given: Given) -> Self:
        table, groups = given.table, given.source.groups
        if table.values.get("publish") != "count":
            raise table.error("kind", 'the exact kind keeps every id, and is for counts alone; set publish = "count"')
        found, per_id = read_hashing(given, "an exact count", Layout().buckets), cls._read_bound(given)
        if per_id < len(groups):
            table.forbid(["snapshot_every"], NO_RUNNING)
        scheme, most = HashScheme(EXACT, found.layout.seed, found.normalize), read_max_ids(table)
        return cls(epsilon=read_epsilon(table), scheme=scheme, groups=groups, groups_per_id=per_id, max_ids=most)

    @classmethod
    def _read_bound(cls, given: Given) -> int:
        return read_groups_per_id(given.table, len(given.source.groups))

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"bounds": self.members}

    @classmethod
    def restored(cls, stored: Fields) -> Self:
        return replace(super().restored(stored), members=stored["bounds"])

    @classmethod
    def _restored_scheme(cls, stored: Fields) -> HashScheme:
        return HashScheme(EXACT, stored["seed"], stored["normalize"])

    @property
    def bounds(self) -> tuple[int, ...]:
        return self.members or super().bounds

    def united(self, members: Sequence[Any], epsilon: float) -> Self:
        most, bounds = sum(each.max_ids for each in members), tuple(each.groups_per_id for each in members)
        return replace(super().united(members, epsilon), max_ids=most, members=bounds)

    def version(self, windows: Windows) -> int:
        return 3

    def _statistic(self, snapshots: int) -> exact.Statistic:
        return exact.Distinct(self.groups, self.groups_per_id)

    def draft(self, due: Due) -> Noised:
        statistic = exact.Distinct(self.groups, self.groups_per_id)
        counts, law, sums = statistic.noised(statistic.sizes(due.window), self.epsilon, due.place, due.sums)
        ids = tuple(counts.tolist())
        return Noised(ExactRecord(due.stream, due.span, self.epsilon, self.scheme, law, self.groups, ids), sums)

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ExactRecord) and not (record.delta or record.cohorts)

    @classmethod
    def figures(cls, name: str, records: Sequence[Any]) -> list[Figure]:
        """Of one stream's counts; or of a merge's members' and then their union's."""
        found, last, epsilons = [], records[-1], [record.epsilon for record in records]
        for group, *counts in zip(last.groups or [""], *(record.counts for record in records), strict=True):
            found += figures(name, exact.Distinct.figures(counts), last.span, epsilons, last.version, group)
        return found

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(self._statistic(snapshots).cost(self.epsilon, snapshots))

    def ids_off(self, snapshots: int) -> float:
        """The RMS error of one noisy number."""
        return self._statistic(snapshots).error(self.epsilon, snapshots)

    def error(self, snapshots: int) -> str:
        return f"{self.ids_off(snapshots):,.1f} ids"
