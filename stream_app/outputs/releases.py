"""A release: a sketch's bits with noise, which anyone can merge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from korsketch import Release, overlap, union
from korsketch.internal import Loss, RawSketches, release

from ..records.estimates import Figure
from ..records.sketches import Published, ReleaseRecord, Span
from ..settings.sketches import SKETCH_KEYS, read_scheme
from ..windows.schedule import Windows
from .base import Fields, Given, SketchOutput, read_epsilon
from .due import Due, Noised
from .figures import figures


@dataclass(frozen=True, kw_only=True)
class Releases(SketchOutput):
    title, merges_as = "a sketch", "sketch"
    cure = "is for a sketch of bits; choose another kind"
    keys = "epsilon", *SKETCH_KEYS
    marks = {"publish": "sketch"}

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return True

    @classmethod
    def read(cls, given: Given) -> Self:
        epsilon, (scheme, weights) = read_epsilon(given.table), read_scheme(given.table, given.defaults)
        return cls(epsilon=epsilon, scheme=scheme, weights=weights)

    def version(self, windows: Windows) -> int:
        return self.scheme.version

    def draft(self, due: Due) -> Noised:
        found = RawSketches(self.scheme).release(next(due.sketches()), self.epsilon, due.place[1], due.source)
        return Noised(ReleaseRecord(due.stream, due.span, found, due.version))

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, ReleaseRecord)

    @classmethod
    def figures(cls, name: str, records: Sequence[ReleaseRecord]) -> list[Figure]:
        return of_releases(name, [r.release for r in records], records[0].span, max(r.version for r in records))

    def cost(self, snapshots: int) -> Loss:
        return Loss.of(self.scheme.kind.cost(self.epsilon, snapshots))

    @property
    def label(self) -> str:
        return self.scheme.kind.name


def of_releases(name: str, releases: Sequence[Release], span: Span | None, version: int = 1) -> list[Figure]:
    """One release's count, the overlap of two, or the union of more."""
    if len(releases) == 2:
        estimates = vars(overlap(*releases))
    else:
        estimates = {"distinct" if len(releases) == 1 else "union": union(releases)}
    version = max(version, release.noisy_of(releases[0]).scheme.version)
    return figures(name, estimates, span, (each.epsilon for each in releases), version)
