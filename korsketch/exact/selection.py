"""Partition selection: which of the groups that the events name may be published.

Lemma: the groups whose noisy count reaches τ, with those counts, are (ε, δ)-differentially private for any change in
one id's events.
Preconditions: an id counts in at most c groups; only a group that has an id after that bound gets a draw.
Proof. Take two inputs that differ in one id. At most c groups exist in the first alone, and at most c in the second
alone, and each of those has just that id. So each reaches τ with probability at most δ/2c, and any with at most δ.
The other groups exist in both. Their counts differ by at most 2c in all, under noise of scale 2c/ε, and what is
published of them is a function of their noisy counts. So is the choice of the largest.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..arrays import Ints
from ..counts.tree import Law, noised
from ..privacy.accountant import Draws, as_written
from ..privacy.noise import laplace_tail, passing
from .entries import WindowEntries


@dataclass(frozen=True)
class Discovery:
    epsilon: float
    delta: float
    bound: int

    @property
    def _scale(self) -> Fraction:
        return 2 * self.bound / Fraction(self.epsilon)

    @property
    def law(self) -> Law:
        return Law(float(self._scale), 1)

    @property
    def cost(self) -> list[Draws]:
        """Besides its δ."""
        return [Draws(2 * self.bound, as_written(self.epsilon) / (2 * self.bound))]

    @cached_property
    def threshold(self) -> int:
        """The least τ at which a group of one id has P(1 + noise ≥ τ) = q^(τ−1)/(1 + q) ≤ δ/2c, for q = e^(−ε/2c)."""
        with localcontext(Context(prec=60, Emin=-999_999)):
            rate = Decimal(self.epsilon) / (2 * self.bound)
            steps = (2 * self.bound / Decimal(self.delta) / (1 + (-rate).exp())).ln() / rate
            return 1 + max(math.ceil(steps + Decimal("1e-30")), 1)

    def chance(self, ids: int) -> float:
        """That a group of so many ids is published."""
        rate, shortfall = 1 / self.law.scale, self.threshold - ids
        tail = math.exp(-rate * max(shortfall, 1 - shortfall)) / (1 + math.exp(-rate))
        if not ids:
            return 0.0
        return tail if shortfall > 0 else 1 - tail

    def selected(
        self, window: WindowEntries, names_of: Callable[[set[int]], Mapping[int, str]], most: int
    ) -> list[tuple[str, int]]:
        """The `most` largest, with their noisy counts, and ties by name. Every call spends privacy."""
        (keys, sizes), least = window.sizes(), self.threshold
        large = sizes >= least
        counts = dict(zip(keys[large].tolist(), noised(sizes[large], 1 / self._scale).counts.tolist(), strict=True))
        counts |= _of_small(keys[~large], least - sizes[~large], least, self._scale)
        counts = {key: count for key, count in counts.items() if count >= least}
        names = names_of(set(counts))
        return [(names[key], counts[key]) for key in sorted(counts, key=lambda key: (-counts[key], names[key]))[:most]]


def _of_small(keys: Ints, shortfalls: Ints, least: int, scale: Fraction) -> dict[int, int]:
    """The noisy counts that reach `least`. There may be millions of such groups, and most fail an early, cheap test."""
    distinct, places = np.unique(shortfalls, return_inverse=True)
    wholes = np.array([shortfall // scale for shortfall in distinct.tolist()], np.int64)
    rows = np.flatnonzero(passing(wholes[places]))
    excesses = (laplace_tail(scale, shortfall % scale) for shortfall in shortfalls[rows].tolist())
    return {key: least + more for key, more in zip(keys[rows].tolist(), excesses, strict=True) if more is not None}
