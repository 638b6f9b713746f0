"""Intervals for a quantity that cannot be negative, by the unified method of Feldman and Cousins (1998).

Cutting a symmetric interval off at zero would hold a true zero too often, and could leave nothing at all.
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from ..arrays import Floats
from .answers import normal_quantile


@lru_cache(maxsize=16)
def _belt(confidence: float) -> tuple[Floats, Floats, Floats]:
    """Some true values up to the normal quantile, and the least and greatest estimate that each accepts."""
    reach, below = normal_quantile(confidence), NormalDist().cdf
    truths, tops = np.geomspace(reach / 1000, reach, 60), []
    for truth in truths.tolist():
        # Both edges have one likelihood ratio. Below zero, the likeliest truth is zero.
        low, high = truth, reach
        for _ in range(30):
            middle = (low + high) / 2
            held = below(middle) - below((truth**2 - middle**2) / (2 * truth) - truth)
            low, high = (middle, high) if held < confidence else (low, middle)
        tops.append(high)
    return truths, (truths**2 - np.square(tops)) / (2 * truths), truths + tops


def unified_interval(centre: float, error: float, confidence: float) -> tuple[float, float]:
    """Around a normal estimate, which may be negative."""
    estimate, reach, (truths, least, most) = centre / error, normal_quantile(confidence), _belt(confidence)
    low = estimate - reach if estimate >= 2 * reach else np.interp(estimate, most, truths, left=0)
    high = estimate + reach if estimate >= 0 else np.interp(estimate, least, truths)
    return float(low * error), float(high * error)
