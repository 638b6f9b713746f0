"""The noise of a window's counts: of occupied cells, of a match's classes, and of every statistic.

Lemma: the k values T_j + noise_j of one count are together ε-differentially private, and cost at most `cost`.
Preconditions: an id adds at most 1 to the count, and stays in it once it is there; each node is drawn once.
Proof. For k = 1, an id moves T by at most 1, under discrete Laplace noise of scale 1/ε. For more, the increments
T_j − T_(j−1) lie under a tree of h levels. A node is the sum of the increments below it, plus a draw of scale 2h/ε, and
snapshot j < k is the sum of the nodes that cover panes 1 to j. The last is T_k plus one new draw of scale 2/ε. Each
level covers an increment once. An id that is added or removed changes one increment and T_k, so h nodes and the last
draw, which costs ε/2 + ε/2. An id that moves to another pane changes two increments and not T_k, so at most 2h nodes.
That costs ε too, in smaller draws, which the accountant charges less for.

Release 0.3.0 takes the last snapshot from the tree as well. That moves at most 2h nodes too, so either may draft it.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..privacy.accountant import Draws
from ..privacy.noise import discrete_laplace, discrete_laplace_array

Place = tuple[int, int]  # a snapshot's number in its window, from 1, and how many that has
_FEW = 32  # draws, which are quicker one at a time


class Law(NamedTuple):
    """Of a count's noise: the sum of so many discrete Laplace draws of that scale."""

    scale: float
    draws: int

    @property
    def variance(self) -> float:
        return self.draws * 2 * math.exp(-1 / self.scale) / math.expm1(-1 / self.scale) ** 2


class Noised(NamedTuple):
    counts: Ints
    law: Law
    sums: Ints  # for each count and level, of the draws of the nodes that cover the panes so far. They are secret


@dataclass(frozen=True)
class Tree:
    snapshots: int
    height: int
    fan_out: int

    def draws_at(self, snapshot: int) -> int:
        """How many nodes cover it: the sum of its number's digits, of which the highest has no limit."""
        total = 0
        for _ in range(self.height - 1):
            snapshot, total = snapshot // self.fan_out, total + snapshot % self.fan_out
        return total + snapshot

    def total_draws(self) -> int:
        return sum(map(self.draws_at, range(1, self.snapshots + 1)))


@lru_cache(maxsize=256)
def tree_for(snapshots: int) -> Tree:
    """The shape with the least mean variance. Stored sums rely on this choice, so it must never change."""
    trees = [Tree(snapshots, h, next(b for b in count(1) if b**h >= snapshots)) for h in range(1, 7)]
    return min(trees, key=lambda tree: tree.height**2 * tree.total_draws())


def _scale(epsilon: Fraction, place: Place) -> Fraction:
    number, snapshots = place
    if snapshots == 1:
        return 1 / epsilon
    return 2 * (1 if number == snapshots else tree_for(snapshots).height) / epsilon


def law_at(epsilon: Fraction, place: Place) -> Law:
    number, snapshots = place
    return Law(float(_scale(epsilon, place)), 1 if number == snapshots else tree_for(snapshots).draws_at(number))


def mean_variance(epsilon: Fraction, snapshots: int) -> float:
    """Of a count's noise, over all its snapshots."""
    tree = tree_for(snapshots)
    running = law_at(epsilon, (1, snapshots)).variance * (tree.total_draws() - tree.draws_at(snapshots))
    return (running + law_at(epsilon, (snapshots, snapshots)).variance) / snapshots


def cost(epsilon: Fraction, snapshots: int) -> list[Draws]:
    if snapshots == 1:
        return [Draws(1, epsilon)]
    height = tree_for(snapshots).height
    return [Draws(height, epsilon / (2 * height)), Draws(1, epsilon / 2)]


def noised(sizes: ArrayLike, epsilon: Fraction, place: Place = (1, 1), sums: ArrayLike = ()) -> Noised:
    """The one function that adds noise to counts, each at that ε. Every call spends privacy.

    `sums` are those of the snapshot before. The first and the last need none.
    """
    exact, (number, snapshots), tree = np.asarray(sizes, np.int64), place, tree_for(place[1])
    scale, law = _scale(epsilon, place), law_at(epsilon, place)
    if len(exact) <= _FEW:
        draws = np.array([discrete_laplace(scale) for _ in exact], np.int64)
    else:
        draws = discrete_laplace_array(scale, len(exact))
    if number == snapshots:
        return Noised(exact + draws, law, np.empty((0, tree.height), np.int64))
    shape = len(exact), tree.height
    after = np.zeros(shape, np.int64) if number == 1 else np.array(sums, np.int64).reshape(shape)
    level = max(level for level in range(tree.height) if number % tree.fan_out**level == 0)
    after[:, :level] = 0
    after[:, level] += draws
    return Noised(exact + after.sum(axis=1), law, after)
