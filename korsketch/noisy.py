"""What a release holds, as the kinds and the format see it."""

from dataclasses import dataclass

from .arrays import Bits, unpack
from .layout import cell_count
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
        layout = self.scheme.layout
        return unpack(self.packed, cell_count(layout)).reshape(layout.levels, -1)
