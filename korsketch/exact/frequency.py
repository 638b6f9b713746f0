"""How many ids came at least 1, 2, … K times, in all or in each of some listed groups. A time is a distinct token.

Lemma: n = 2c with one snapshot, where an id counts in at most c groups; and n = K·G with several, where c = G.
Proof. With one snapshot a group's classes are "exactly k times" and "K or more". An id is in one of them for each of
its groups, so a change in its events takes it out of at most c classes, and into at most c. With several they are "at
least k times". There are K·G of those, and more events can only add an id to more of them, so the count may run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ..arrays import Ints
from ..counts.tree import Law
from ..estimators.answers import Estimate, moved
from .entries import WindowEntries, group_key
from .estimator import estimate_sum
from .statistic import Statistic


@dataclass(frozen=True)
class Frequency(Statistic):
    most: int  # K
    runs: bool = False
    groups: tuple[str, ...] = ()
    bound: int = 1

    @property
    def sensitivity(self) -> int:
        return self.most * (len(self.groups) or 1) if self.runs else 2 * self.bound

    @property
    def can_run(self) -> bool:
        return self.runs and self.bound >= len(self.groups)

    def sizes(self, window: WindowEntries) -> Ints:
        """K for each group in turn."""
        classes = window.times - 1
        if window.entries.groups is not None:
            keys = np.array([group_key(name) for name in self.groups], np.int64)
            order = np.argsort(keys)
            classes = classes + self.most * order[np.searchsorted(keys[order], window.entries.groups)]
        exactly = np.bincount(classes, minlength=self.most * (len(self.groups) or 1)).reshape(-1, self.most)
        return (exactly[:, ::-1].cumsum(axis=1)[:, ::-1] if self.runs else exactly).ravel()

    def figures(self, counts: Sequence[int], law: Law) -> tuple[list[Estimate], Estimate]:
        """From one group's counts: the ids that came at least 1, 2, … K times, and the total of their times."""
        drawn = list(counts) if self.runs else list(accumulate(reversed(counts)))[::-1]
        terms = [1] * self.most if self.runs else range(self.most, 0, -1)
        errors = [estimate_sum([(1, 0, Law(law.scale, law.draws * each))]) for each in terms]
        reaches = np.array([each.high for each in errors])
        values, lows, highs = (_never_rising((drawn + side * reaches).tolist()) for side in (0, -1, 1))
        at_least = [
            moved(replace(error, low=low, high=high, unclamped=float(count)), value)
            for error, count, value, low, high in zip(errors, drawn, values, lows, highs, strict=True)
        ]
        total = estimate_sum([(1 if self.runs else k, count, law) for k, count in enumerate(counts, 1)])
        return at_least, moved(total, sum(each.value for each in at_least))


def _never_rising(values: Sequence[float]) -> list[float]:
    """The closest such list by least squares: neighbours that rise are pooled."""
    pools: list[tuple[float, int]] = []
    for value in values:
        total, size = value, 1
        while pools and pools[-1][0] * size < total * pools[-1][1]:
            before = pools.pop()
            total, size = total + before[0], size + before[1]
        pools.append((total, size))
    return [total / size for total, size in pools for _ in range(size)]
