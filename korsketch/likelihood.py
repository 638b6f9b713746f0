"""The default estimator: maximum likelihood over all levels.

Every kind reduces to one model. A released bit becomes a *signal* whose mean on level i is
q_i = exp(−m · rate_i), for a total weight m. The product of several releases' signals has that mean at the
weight of their union; for the set kind, of their symmetric difference.

    parity      signal = ±1 / (1 − 2p)                 A product is then the XOR of the bits.
    occupancy   signal = (1 − p − bit) / (1 − 2p)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Bits, Floats
from .estimate import Estimate, normal_quantile
from .scheme import Scheme

_MAX_NOISE = 1e100  # variance past which nothing is left to learn, and floats would overflow
_GRID, _ZOOMS, _ZOOM_POINTS = 256, 5, 25


@dataclass(frozen=True)
class Law:
    """A signal s with two values, so that s² = slope · s + noise. Its variance follows from its mean."""

    scheme: Scheme
    noise: Floats  # on each level

    @property
    def slope(self) -> int:
        return int(self.scheme.kind == "occupancy")

    def variance(self, q: Floats) -> Floats:
        return np.maximum(self.noise + q * (self.slope - q), 1e-18)

    def shares(self, weight: float) -> Floats:
        """How far the estimate moves with each level's mean signal, where the truth is `weight`."""
        rate = rates(self.scheme)
        q = np.exp(-weight * rate)
        pull = rate * q / self.variance(q)
        shares: Floats = -pull / max(float(pull @ (rate * q)), 1e-250)
        return shares

    def poisson_variance(self, weight: float) -> float:
        """The variance of the estimate if the number of ids were itself a Poisson draw."""
        q = np.exp(-weight * rates(self.scheme))
        return float(self.shares(weight) ** 2 @ self.variance(q)) / self.scheme.layout.buckets


def rates(scheme: Scheme) -> Floats:
    """A pre-sampled sketch follows the set sketch's law at m/2. Halving the rate doubles the estimate."""
    layout = scheme.layout
    return (1 if scheme.kind == "set" else 0.5) / (layout.buckets * 2.0 ** np.arange(layout.levels))


def capacity(scheme: Scheme) -> float:
    """The weight at which even the last level is full."""
    return float(12 / rates(scheme)[-1])


def _signal_noise(kind: str, p: float) -> float:
    return (p * (1 - p) if kind == "occupancy" else 1) / (1 - 2 * p) ** 2


def law_of(scheme: Scheme, flip_probabilities: Sequence[float]) -> Law:
    """The law of a product of signals. For several occupancy releases the noise is a lower bound."""
    noise = 1.0
    for p in flip_probabilities:
        noise = min(noise * _signal_noise(scheme.kind, p), _MAX_NOISE)
    return Law(scheme, np.full(scheme.layout.levels, max(noise, 1e-18)))


def observe(scheme: Scheme, releases: Sequence[tuple[Bits, float]]) -> tuple[Law, Floats]:
    """The mean, on each level, of the product of the releases' signals, and its law."""
    law = law_of(scheme, [p for _, p in releases])
    if scheme.kind != "occupancy":
        return law, (1 - 2 * ones(np.logical_xor.reduce([bits for bits, _ in releases]))) * np.sqrt(law.noise)
    if len(releases) == 1:
        bits, p = releases[0]
        return law, (1 - p - ones(bits)) / (1 - 2 * p)
    product = np.ones(releases[0][0].shape)
    for bits, p in releases:
        product *= (1 - p - bits) / (1 - 2 * p)
        product.clip(-(_MAX_NOISE**0.5), _MAX_NOISE**0.5, out=product)
    # The product's noise depends on how the sets overlap, so it is measured.
    mean = product.mean(axis=1)
    return Law(scheme, np.maximum((product**2).mean(axis=1) - mean, law.noise)), mean


def ones(bits: Bits) -> Floats:
    """The share of 1s on each level."""
    return np.array([np.count_nonzero(level) for level in bits]) / int(bits.shape[1])


def fixed_set_variance(scheme: Scheme, poisson_variance: float, weight: float) -> float:
    """A set's size is fixed, which takes m from the variance. With weights, less; so none is taken."""
    return max(poisson_variance - (0 if scheme.weights else weight), 0.01 * poisson_variance, 0.25)


def fit(law: Law, mean: Floats, confidence: float) -> Estimate:
    """The likeliest weight, and the weights that a likelihood-ratio test would not reject.

    The likelihood is flat far from its peak, so the peak is bracketed on a grid and then narrowed.
    """
    scheme, rate, top = law.scheme, rates(law.scheme), capacity(law.scheme)
    # The signal's two values are −below and 1 + above.
    spread = np.sqrt(law.slope / 4 + law.noise)
    below = law.noise / (spread + 0.5) if law.slope else spread
    above = below if law.slope else np.maximum(spread - 1, 1e-18)

    def log_likelihood(weights: Floats) -> Floats:
        exponent = -weights[:, None] * rate
        rise = (mean + below) * np.log1p(np.exp(exponent) / below)
        fall = (1 + above - mean) * np.log1p(-np.expm1(exponent) / above)
        result: Floats = scheme.layout.buckets * ((rise + fall) / (2 * spread)).sum(axis=1)
        return result

    grid = np.concatenate([[0], np.geomspace(1, top, _GRID)])
    heights = log_likelihood(grid)
    value = _peak(log_likelihood, grid, heights)
    poisson = max(law.poisson_variance(value), 0.25)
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
