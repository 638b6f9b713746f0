"""From an occupancy sketch to a number that is safe to publish."""

from dataclasses import dataclass
from fractions import Fraction

from ..scheme import Scheme
from .tree import Sums, Tree


@dataclass(frozen=True)
class NoisyCount:
    """`cells` is the number of occupied cells, plus so many discrete Laplace `draws` of that `scale`."""

    scheme: Scheme
    cells: int
    scale: float
    draws: int


def counted(
    scheme: Scheme, occupied: int, epsilon: Fraction, tree: Tree, snapshot: int, sums: Sums
) -> tuple[NoisyCount, Sums]:
    """The only way from occupied cells to a count. Every call spends privacy, and the next needs the new sums."""
    sums = tree.advance(sums, snapshot, epsilon)
    return NoisyCount(scheme, occupied + sum(sums), float(tree.scale(epsilon)), tree.draws_at(snapshot)), sums
