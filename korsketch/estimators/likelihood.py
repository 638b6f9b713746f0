"""The default estimator: maximum likelihood over all levels.

Every kind reduces to one model. A released bit becomes a *signal* whose mean on level i is
q_i = exp(−m · rate_i), for a total weight m. The product of several releases' signals has that mean at the
weight of their union; for the set kind, of their symmetric difference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bits, Floats
from ..scheme import Scheme
from .answers import Estimate, normal_quantile

MAX_NOISE = 1e100  # variance past which nothing is left to learn, and floats would overflow
_GRID, _ZOOMS, _ZOOM_POINTS = 256, 5, 25


@dataclass(frozen=True)
class Signal:
    """A signal s with two values, so that s² = slope · s + noise. Its variance follows from its mean."""

    scheme: Scheme
    noise: Floats  # on each level

    @property
    def slope(self) -> int:
        return self.scheme.kind.signal_slope

    def mean(self, weight: float) -> Floats:
        return np.exp(-weight * rates(self.scheme))

    def variance(self, q: Floats) -> Floats:
        return np.maximum(self.noise + q * (self.slope - q), 1e-18)

    def influence(self, weight: float) -> Floats:
        """How far the estimate moves with each level's mean signal, where the truth is `weight`."""
        rate = rates(self.scheme)
        q = np.exp(-weight * rate)
        pull = rate * q / self.variance(q)
        influence: Floats = -pull / max(float(pull @ (rate * q)), 1e-250)
        return influence

    def poisson_variance(self, weight: float) -> float:
        """The variance of the estimate if the number of ids were itself a Poisson draw."""
        return float(self.influence(weight) ** 2 @ self.variance(self.mean(weight))) / self.scheme.layout.buckets

    def fixed_variance(self, weight: float) -> float:
        return fixed_set_variance(self.scheme, self.poisson_variance(weight), weight)


def rates(scheme: Scheme) -> Floats:
    layout = scheme.layout
    return scheme.kind.rate / (layout.buckets * 2.0 ** np.arange(layout.levels))


def capacity(scheme: Scheme) -> float:
    """The weight at which even the last level is full."""
    return float(12 / rates(scheme)[-1])


def signal_of(scheme: Scheme, flip_probabilities: Sequence[float]) -> Signal:
    """The law of a product of signals. For several occupancy releases the noise is a lower bound."""
    noise = 1.0
    for p in flip_probabilities:
        noise = min(noise * scheme.kind.signal_noise(p), MAX_NOISE)
    return Signal(scheme, np.full(scheme.layout.levels, max(noise, 1e-18)))


def ones(bits: Bits) -> Floats:
    """The fraction of 1s on each level."""
    return np.array([np.count_nonzero(level) for level in bits]) / int(bits.shape[1])


def fixed_set_variance(scheme: Scheme, poisson_variance: float, weight: float) -> float:
    """A set's size is fixed, which takes m from the variance. With weights, less; so none is taken."""
    return max(poisson_variance - (0 if scheme.weights else weight), 0.01 * poisson_variance, 0.25)


def fit(signal: Signal, mean: Floats, confidence: float) -> Estimate:
    """The likeliest weight, and the weights that a likelihood-ratio test would not reject.

    The likelihood is flat far from its peak, so the peak is bracketed on a grid and then narrowed.
    """
    scheme, rate, top = signal.scheme, rates(signal.scheme), capacity(signal.scheme)
    # The signal's two values are −below and 1 + above.
    spread = np.sqrt(signal.slope / 4 + signal.noise)
    below = signal.noise / (spread + 0.5) if signal.slope else spread
    above = below if signal.slope else np.maximum(spread - 1, 1e-18)

    def log_likelihood(weights: Floats) -> Floats:
        exponent = -weights[:, None] * rate
        rise = (mean + below) * np.log1p(np.exp(exponent) / below)
        fall = (1 + above - mean) * np.log1p(-np.expm1(exponent) / above)
        result: Floats = scheme.layout.buckets * ((rise + fall) / (2 * spread)).sum(axis=1)
        return result

    grid = np.concatenate([[0], np.geomspace(1, top, _GRID)])
    heights = log_likelihood(grid)
    value = _peak(log_likelihood, grid, heights)
    poisson = max(signal.poisson_variance(value), 0.25)
    drop = normal_quantile(confidence) ** 2 / 2 * fixed_set_variance(scheme, poisson, value) / poisson
    floor = log_likelihood(np.array([value]))[0] - drop
    inside = [value, *grid[heights >= floor]]
    low = _edge(log_likelihood, floor, min(inside), grid[grid < min(inside)].max(initial=0))
    high = _edge(log_likelihood, floor, max(inside), grid[grid > max(inside)].min(initial=top))
    return Estimate(value, min(low, value), max(high, value), confidence, saturated=high >= top * 0.999)


def _peak(function: Callable[[Floats], Floats], grid: Floats, heights: Floats) -> float:
    for _ in range(_ZOOMS):
        best = int(heights.argmax())
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], _ZOOM_POINTS)
        heights = function(grid)
    return float(grid[heights.argmax()])


def _edge(function: Callable[[Floats], Floats], floor: float, inside: float, outside: float) -> float:
    """The point between the two at which the function falls below the floor, erring outward."""
    for _ in range(_ZOOMS - 1):
        grid = np.linspace(inside, outside, _ZOOM_POINTS)
        last = np.flatnonzero(function(grid) >= floor).max(initial=0)
        inside, outside = grid[last], grid[min(last + 1, len(grid) - 1)]
    return float(outside)
