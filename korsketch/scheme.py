"""What sketches must have in common for their releases to merge."""

from dataclasses import dataclass

from .cells import CellLaw
from .layout import Layout


@dataclass(frozen=True)
class Scheme:
    kind: CellLaw
    layout: Layout
    weights: str | None = None  # the digest of a table, or "column"
    normalize: tuple[str, ...] = ()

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

    def differences(self, other: "Scheme") -> str:
        """Such as "seed (0 and 7)"; empty when there are none."""
        theirs = other.fields()
        return ", ".join(
            f"{name} ({_shown(mine)} and {_shown(theirs[name])})"
            for name, mine in self.fields().items()
            if mine != theirs[name]
        )


def _shown(value: object) -> str:
    if isinstance(value, list):
        return "+".join(value) or "none"
    return "none" if value is None else str(value)[:20]
