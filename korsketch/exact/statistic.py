"""A statistic turns an id's entries into the classes that it counts in, and counts the ids of each class.

Lemma: a window's noisy counts are ε-differentially private for any change in one id's events, whatever the hash does.
Preconditions: two histories of one id differ in at most n classes; with several snapshots, no id leaves a class.
Proof. An id's events give one hash, and change only that hash's entries. So they change at most n of the counts, and
each of those is a count at ε/n, as in counts/tree.py. Each statistic proves its own n.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction

from numpy.typing import ArrayLike

from ..counts import tree
from ..privacy.accountant import Draws, as_written, repeated


class Statistic(ABC):
    @property
    @abstractmethod
    def sensitivity(self) -> int:
        """The most classes in which two histories of one id can differ."""

    @property
    @abstractmethod
    def can_run(self) -> bool:
        """Whether an id stays in its classes, so that a window may have several snapshots."""

    def noised(self, sizes: ArrayLike, epsilon: float, place: tree.Place = (1, 1), sums: ArrayLike = ()) -> tree.Noised:
        """Every call spends privacy, and gives the next snapshot's sums."""
        if place[1] > 1 and not self.can_run:
            raise AssertionError("an id can leave a class of this statistic, so it has one snapshot")
        return tree.noised(sizes, Fraction(epsilon) / self.sensitivity, place, sums)

    def cost(self, epsilon: float, snapshots: int = 1) -> list[Draws]:
        return repeated(tree.cost(as_written(epsilon) / self.sensitivity, snapshots), self.sensitivity)

    def error(self, epsilon: float, snapshots: int = 1) -> float:
        """The RMS error of one class, in ids, over all snapshots."""
        return math.sqrt(tree.mean_variance(Fraction(epsilon) / self.sensitivity, snapshots))
