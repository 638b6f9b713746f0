"""From noisy vectors to figures.

A set's size is its vector's sum. An id in two sets raises the same counter of both, so the product of the centred
vectors measures the intersection. Its error is other ids that meet in a bucket, and the draws. Centring makes that
error uncorrelated with those of the sums.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..counts.tree import Law, Place, law_at
from ..estimators.answers import Estimate, normal_quantile
from ..estimators.overlaps import Figures
from ..estimators.unified import unified_interval
from ..exact.estimator import estimate_sum
from .vector import NoisyVector, width_at

_FLOOR = 1 / 12  # of a variance, as the truth is a whole number
_STEPS = 8
# The intersection and the three differences, each from |A|, |B| and the intersection.
_PARTS = ((0, 0, 1), (1, 0, -1), (0, 1, -1), (1, 1, -2))


@dataclass(frozen=True)
class _Pair:
    width: int
    sizes: tuple[float, float]
    noises: tuple[float, float]  # the variance of one counter's draws

    def of_sums(self, of_a: int, of_b: int) -> float:
        return self.width * (of_a * self.noises[0] + of_b * self.noises[1])

    def of_product(self, both: float) -> float:
        """The variance of the intersection's estimate, if that is the truth."""
        (a, b), (noise_a, noise_b), both = self.sizes, self.noises, min(max(both, 0), *self.sizes)
        meetings = max(a * b + both**2 - 2 * both, 0) + self.width**2 * noise_a * noise_b
        return meetings / (self.width - 1) + noise_b * a + noise_a * b + _FLOOR

    def part(self, row: tuple[int, int, int], centre: float, confidence: float) -> Estimate:
        """The error grows with the intersection. So each end is found with the error of a truth at that end."""
        of_sizes, ends = row[0] * self.sizes[0] + row[1] * self.sizes[1], [centre, centre]
        for end in (0, 1) * _STEPS:
            variance = self.of_sums(*row[:2]) + row[2] ** 2 * self.of_product((ends[end] - of_sizes) / row[2])
            ends[end] = unified_interval(centre, math.sqrt(variance), confidence)[end]
        return Estimate(max(centre, 0), ends[0], ends[1], confidence)


def estimate_size(vector: NoisyVector, confidence: float) -> Estimate:
    counters, law = vector.counters, vector.law
    found = estimate_sum([(1, int(counters.sum()), Law(law.scale, law.draws * len(counters)))], confidence)
    return replace(found, unclamped=None)


def estimate_pair(a: NoisyVector, b: NoisyVector, confidence: float) -> Figures:
    """A last snapshot is folded to the width of a running one."""
    counters, sizes = [a.counters, b.counters], [estimate_size(each, confidence) for each in (a, b)]
    width = min(map(len, counters))
    first, second = (each.reshape(width, -1).sum(axis=1).astype(np.float64) for each in counters)
    noises = a.law.variance * len(counters[0]) / width, b.law.variance * len(counters[1]) / width
    pair = _Pair(width, (sizes[0].value, sizes[1].value), noises)
    product = float((first - first.mean()) @ (second - second.mean())) * width / (width - 1)
    parts = [pair.part(row, float(np.dot(row, (first.sum(), second.sum(), product))), confidence) for row in _PARTS]
    both, reach = parts[0], normal_quantile(confidence) * math.sqrt(pair.of_sums(1, 1))
    whole = float(first.sum() + second.sum()) - both.value
    low, high = whole - math.hypot(both.high - both.value, reach), whole + math.hypot(both.value - both.low, reach)
    if not both.low:  # the sets may be disjoint, and then only their sizes bound the union
        high = sizes[0].high + sizes[1].high
    return sizes, [Estimate(whole, low, high, confidence), *parts]


def union_variance(buckets: int, epsilon: float, place: Place, size: float, streams: int) -> float:
    """Of one set's size, or of the union of two equal sets that share half."""
    noise, each = law_at(Fraction(epsilon), place).variance, 2 * size / 3
    pair = _Pair(width_at(buckets, place), (each, each), (noise, noise))
    return pair.of_sums(1, 0) if streams == 1 else pair.of_sums(1, 1) + pair.of_product(each / 2)
