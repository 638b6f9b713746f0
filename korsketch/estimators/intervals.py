"""The paper's estimator: each level bounds the weight, and the bounds are intersected."""

import numpy as np

from ..arrays import Floats
from ..errors import KorsketchError
from .answers import Estimate, normal_quantile
from .likelihood import Signal, capacity, rates


def intersect(signal: Signal, mean: Floats, confidence: float, gamma: float | None) -> Estimate:
    """Assumes that each level's count of 1s is within a factor 1 ± γ of its expectation.

    The paper's own γ needs far more buckets than anyone uses. Without one, each level takes its Wilson
    bounds, wide enough for all levels to hold together with probability `confidence`.
    """
    scheme = signal.scheme
    contrast = 1 / np.sqrt(signal.noise)  # 1 − 2p
    ones = (1 - mean * contrast) / 2
    if gamma is None:
        width = normal_quantile(1 - (1 - confidence) / scheme.layout.levels) ** 2 / scheme.layout.buckets
        reach = np.sqrt(np.maximum(width * ones * (1 - ones), 0) + width**2 / 4)
        least, most = (ones + width / 2 - reach) / (1 + width), (ones + width / 2 + reach) / (1 + width)
    else:
        least, most = ones / (1 + gamma), ones / (1 - gamma)
    telling = most < 0.5  # a level that may be half full says nothing
    rate, top = rates(scheme)[telling], capacity(scheme)
    low = float((np.log(contrast[telling] / (1 - 2 * least[telling])) / rate).max(initial=0))
    high = float((np.log(contrast[telling] / (1 - 2 * most[telling])) / rate).min(initial=top))
    if low > high:
        raise KorsketchError(
            "the levels' intervals have an empty intersection; raise gamma or the confidence, or use the default method"
        )
    return Estimate((low + high) / 2, low, high, confidence, saturated=high >= top)
