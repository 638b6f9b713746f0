"""A vector: a noisy number of ids in each bucket. Two merge, and stay accurate with many snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from korsketch import Layout, Release
from korsketch.internal import HashScheme, Loss, release, vectors

from ..records.estimates import Figure
from ..records.sketches import Published, ReleaseRecord
from ..windows.schedule import Windows
from .base import GROUP_KEYS, Fields, Given, HashOutput, read_epsilon, read_hashing, read_max_ids
from .due import Due, Noised
from .releases import Releases
from .words import planned_error


@dataclass(frozen=True, kw_only=True)
class Vectors(HashOutput):
    title, merges_as = "a vector", "sketch"
    keys = "epsilon", "kind", "buckets", "seed", "normalize", "max_ids"
    refusals = dict.fromkeys(GROUP_KEYS, "a vector has no groups; make a stream for each, with where")
    marks = {"publish": "sketch", "kind": vectors.KIND}

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return keys.get("kind") == vectors.KIND

    @classmethod
    def read(cls, given: Given) -> Self:
        table = given.table
        if table.values.get("publish", "sketch") != "sketch":
            raise table.error("publish", "a vector is a release, for partners to merge; remove this key, or kind")
        found = read_hashing(given, cls.title, given.defaults.layout.buckets)
        with table.about("buckets"):
            scheme = vectors.scheme_of(Layout(found.layout.buckets, seed=found.layout.seed), found.normalize)
        return cls(epsilon=read_epsilon(table), scheme=scheme, max_ids=read_max_ids(table))

    @classmethod
    def _restored_scheme(cls, stored: Fields) -> HashScheme:
        return HashScheme(vectors.KIND, stored["seed"], stored["normalize"], stored["buckets"])

    def version(self, windows: Windows) -> int:
        return self.scheme.version

    def draft(self, due: Due) -> Noised:
        ids = due.window.entries.ids
        vector, sums = vectors.Buckets(self.scheme).released(ids, self.epsilon, due.place, due.sums, due.source)
        return Noised(ReleaseRecord(due.stream, due.span, Release(vector), due.version), sums)

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ReleaseRecord) and isinstance(release.noisy_of(record.release), vectors.NoisyVector)

    @classmethod
    def figures(cls, name: str, records: Sequence[ReleaseRecord]) -> list[Figure]:
        return Releases.figures(name, records)

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(vectors.Buckets(self.scheme).cost(self.epsilon, snapshots))

    def error(self, snapshots: int) -> str:
        layout = Layout(self.scheme.buckets)
        return planned_error(epsilon=self.epsilon, snapshots=snapshots, kind=vectors.KIND, layout=layout)
