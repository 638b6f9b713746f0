"""What sketches must have in common for their releases to merge."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .cells import CellLaw
from .layout import Layout


class _Settings(ABC):
    @abstractmethod
    def fields(self) -> dict[str, object]: ...

    def differences(self, other: "_Settings") -> str:
        """Such as "seed (0 and 7)"; empty when there are none."""
        ours, theirs = self.fields(), other.fields()
        is_alike = type(self) is type(other) and (isinstance(self, Scheme) or ours["kind"] == theirs["kind"])
        names = [name for name in (ours if is_alike else ["kind"]) if ours[name] != theirs[name]]
        return ", ".join(f"{name} ({_shown(ours[name])} and {_shown(theirs[name])})" for name in names)


@dataclass(frozen=True)
class Scheme(_Settings):
    kind: CellLaw
    layout: Layout
    weights: str | None = None  # the digest of a table, or "column"
    normalize: tuple[str, ...] = ()

    @property
    def seed(self) -> int:
        return self.layout.seed

    @property
    def version(self) -> int:
        """The oldest format that can say it."""
        return 2 if "sha256" in self.normalize else 1

    def fields(self) -> dict[str, object]:
        return {
            "kind": self.kind.name,
            "buckets": self.layout.buckets,
            "levels": self.layout.levels,
            "seed": self.layout.seed,
            "weights": self.weights,
            "normalize": list(self.normalize),
        }


@dataclass(frozen=True)
class HashScheme(_Settings):
    """Of what keeps ids' hashes, and has no cells: a vector, or an exact count."""

    kind: str
    seed: int
    normalize: tuple[str, ...]
    buckets: int = 0  # of a vector

    @property
    def version(self) -> int:
        return 4 if self.buckets else 3

    def fields(self) -> dict[str, object]:
        return {"kind": self.kind, "buckets": self.buckets, "seed": self.seed, "normalize": list(self.normalize)}


def _shown(value: object) -> str:
    if isinstance(value, list):
        return "+".join(value) or "none"
    return "none" if value is None else str(value)[:20]
