"""From occupancy sketches to numbers that are safe to publish.

An id touches one cell, and a cell stays occupied. So the number of occupied cells is a count as in tree.py. Each group
has a sketch and draws of its own, at ε / `groups_per_id`. Nothing keeps an id out of the other groups, so the cost is
that of all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from numpy.typing import ArrayLike

from ..arrays import Ints
from ..privacy.accountant import Draws, as_written, repeated
from ..scheme import Scheme
from . import tree


@dataclass(frozen=True)
class NoisyCount:
    """`cells` is the number of occupied cells, plus so many discrete Laplace `draws` of that `scale`."""

    scheme: Scheme
    cells: int
    scale: float
    draws: int


def counted(
    scheme: Scheme,
    occupied: Sequence[int],
    epsilon: float,
    place: tree.Place = (1, 1),
    sums: ArrayLike = (),
    groups_per_id: int = 1,
) -> tuple[list[NoisyCount], Ints]:
    """The only way from each group's occupied cells to counts. Every call spends privacy, and gives the next's sums."""
    found = tree.noised(occupied, Fraction(epsilon) / groups_per_id, place, sums)
    return [NoisyCount(scheme, cells, *found.law) for cells in found.counts.tolist()], found.sums


def count_cost(epsilon: float, snapshots: int, groups: int = 1, groups_per_id: int = 1) -> list[Draws]:
    """Of a window of counts, or of matches."""
    return repeated(tree.cost(as_written(epsilon) / groups_per_id, snapshots), groups)
