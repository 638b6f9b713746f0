"""The noise of a window's counts.

Claim: the k values T_j + noise_j are together ε-differentially private, where T_j is the number of occupied cells.
Preconditions: an id touches one cell; each snapshot's sketch contains the one before; each node is drawn once.
Proof. For k = 1, an id moves T by at most 1, under discrete Laplace noise of scale 1/ε. For more, an id moves its
cell's first touch from one pane to an earlier one, or from never. So it changes at most two of the increments
T_j − T_(j−1), each by 1. A node is the sum of the increments below it, and each of the h levels covers an increment
once, so the nodes change by at most 2h in all. With a draw of scale 2h/ε on each, the nodes are ε-private, and
snapshot j is the sum of the noisy nodes that cover panes 1 to j.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count

from ..privacy.noise import discrete_laplace

Sums = tuple[int, ...]  # on each level, of the draws of the nodes that cover the panes so far. They are secret


@dataclass(frozen=True)
class Tree:
    snapshots: int
    height: int
    fan_out: int

    def scale(self, epsilon: Fraction) -> Fraction:
        return (1 if self.snapshots == 1 else 2 * self.height) / epsilon

    def draws_at(self, snapshot: int) -> int:
        """How many nodes cover it: the sum of its number's digits, of which the highest has no limit."""
        total = 0
        for _ in range(self.height - 1):
            snapshot, total = snapshot // self.fan_out, total + snapshot % self.fan_out
        return total + snapshot

    def total_draws(self) -> int:
        return sum(map(self.draws_at, range(1, self.snapshots + 1)))

    def advance(self, sums: Sums, snapshot: int, epsilon: Fraction) -> Sums:
        """The sums of a snapshot, counted from 1, from those of the one before. It makes one new draw."""
        sums = sums if snapshot > 1 else (0,) * self.height
        level = max(level for level in range(self.height) if snapshot % self.fan_out**level == 0)
        return (*[0] * level, sums[level] + discrete_laplace(self.scale(epsilon)), *sums[level + 1 :])


@lru_cache(maxsize=256)
def tree_for(snapshots: int) -> Tree:
    """The shape with the least mean variance. Stored sums rely on this choice, so it must never change."""
    trees = [Tree(snapshots, h, next(b for b in count(1) if b**h >= snapshots)) for h in range(1, 7)]
    return min(trees, key=lambda tree: tree.height**2 * tree.total_draws())
