"""What a release holds, as the kinds and the format see it."""

from dataclasses import dataclass

from .arrays import Bits, grid
from .scheme import Scheme


@dataclass(frozen=True)
class NoisySketch:
    scheme: Scheme
    epsilon: float
    snapshots: int
    noise: str
    flip_probability: float
    source: str  # the same in all releases of one sketch, which share coins
    total: float | None
    packed: bytes

    @property
    def bits(self) -> Bits:
        return grid(self.packed, self.scheme.layout.levels, self.scheme.layout.buckets)
