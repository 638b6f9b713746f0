"""The distinct ids of a window, in all or in each of some listed groups.

Lemma: n = min(2c, G), where an id counts in at most c of G groups; and n = 1 with no groups.
Proof. A change in its events takes an id out of at most c groups, and into at most c. Where c = G, more events can only
add it to more groups, so the count may run.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..counts.tree import Law
from ..estimators.answers import Estimate
from ..estimators.overlaps import FIGURES_OF_SIZES, agreeing, within_singles
from .entries import WindowEntries
from .estimator import estimate_sum
from .statistic import Statistic


@dataclass(frozen=True)
class Distinct(Statistic):
    groups: tuple[str, ...] = ()
    bound: int = 1

    @property
    def sensitivity(self) -> int:
        return min(2 * self.bound, len(self.groups)) or 1

    @property
    def can_run(self) -> bool:
        return self.bound >= len(self.groups)

    def sizes(self, window: WindowEntries) -> list[int]:
        return window.sizes_of(self.groups) if self.groups else [window.distinct]

    @staticmethod
    def figures(counts: Sequence[tuple[int, Law]]) -> dict[str, Estimate]:
        """By quantity: of one noisy count alone, or of some and then the count of their union."""
        sizes = [estimate_sum([(1, *each)]) for each in counts]
        if len(counts) == 1:
            return {"distinct": sizes[0]}
        if len(counts) > 3:
            return {"union": within_singles(sizes[-1], sizes[:-1])}
        figures = [
            estimate_sum([(factor, *each) for factor, each in zip(row, counts, strict=True) if factor])
            for row in FIGURES_OF_SIZES.astype(int).tolist()
        ]
        return vars(agreeing(sizes, figures))
