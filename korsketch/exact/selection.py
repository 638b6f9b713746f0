"""Partition selection: which of the groups that the events name may be published.

Claim: the groups whose noisy count reaches τ, with those counts, are (ε, δ)-differentially private for any change in
one id's events.
Preconditions: an id counts in at most c groups; only a group that has an id after that bound gets a draw.
Proof. Take two inputs that differ in one id. At most c groups exist in the first alone, and at most c in the second
alone, and each of those has just that id. So each reaches τ with probability at most δ/2c, and any with at most δ.
The other groups exist in both. Their counts differ by at most 2c in all, under noise of scale 2c/ε, and what is
published of them is a function of their noisy counts. So is the choice of the largest.
"""

import math
from collections.abc import Callable, Mapping
from decimal import Context, Decimal, localcontext
from fractions import Fraction

import numpy as np

from ..arrays import Ints
from ..privacy.noise import discrete_laplace, laplace_tail, passing
from .entries import Window
from .noise import NoisyIds


def threshold(epsilon: float, delta: float, bound: int) -> int:
    """The least τ at which a group of one id has P(1 + noise ≥ τ) = q^(τ−1) / (1 + q) ≤ δ/2c, for q = e^(−ε/2c)."""
    with localcontext(Context(prec=60, Emin=-999_999)):
        rate = Decimal(epsilon) / (2 * bound)
        steps = (2 * bound / Decimal(delta) / (1 + (-rate).exp())).ln() / rate
        return 1 + max(math.ceil(steps + Decimal("1e-30")), 1)


def selected(
    window: Window,
    epsilon: float,
    delta: float,
    bound: int,
    names_of: Callable[[set[int]], Mapping[int, str]],
    most: int,
) -> list[tuple[str, NoisyIds]]:
    """The `most` largest, with ties by name. Every call spends privacy."""
    (keys, sizes), least, scale = window.sizes(), threshold(epsilon, delta, bound), 2 * bound / Fraction(epsilon)
    large = sizes >= least
    counts = {
        key: size + discrete_laplace(scale)
        for key, size in zip(keys[large].tolist(), sizes[large].tolist(), strict=True)
    }
    counts |= _of_small(keys[~large], least - sizes[~large], least, scale)
    counts = {key: count for key, count in counts.items() if count >= least}
    names = names_of(set(counts))
    ranked = sorted(counts, key=lambda key: (-counts[key], names[key]))[:most]
    return [(names[key], NoisyIds(counts[key], float(scale), 1)) for key in ranked]


def _of_small(keys: Ints, shortfalls: Ints, least: int, scale: Fraction) -> dict[int, int]:
    """The noisy counts that reach `least`. There may be millions of such groups, and most fail an early, cheap test."""
    distinct, places = np.unique(shortfalls, return_inverse=True)
    wholes = np.array([shortfall // scale for shortfall in distinct.tolist()], np.int64)
    rows = np.flatnonzero(passing(wholes[places]))
    excesses = (laplace_tail(scale, shortfall % scale) for shortfall in shortfalls[rows].tolist())
    return {key: least + more for key, more in zip(keys[rows].tolist(), excesses, strict=True) if more is not None}
