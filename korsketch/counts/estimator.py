"""From noisy counts of cells to counts of ids.

For m ids, E[T] = Σ buckets · (1 − q_i) with q_i = (1 − 1/(2^(i+1) · buckets))^m, and the estimate inverts that.
Its error is collisions plus Laplace draws. Neither is normal while it is small, so an interval comes from the
exact law of the draws and a Poisson law of the collisions.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..estimators.answers import Estimate, Overlap, moved
from ..estimators.overlaps import FIGURES_OF_SIZES, agreeing, within_singles
from ..layout import Layout
from ..scheme import Scheme
from .count import NoisyCount
from .tree import Law

_POINTS = 2048
_SLACK = 0.25  # cells, so that a whole number on the edge of an interval is inside it


class _Filling:
    """How a layout fills."""

    def __init__(self, layout: Layout) -> None:
        self._buckets = layout.buckets
        self._rates = -np.log1p(-0.5 / (layout.buckets * 2.0 ** np.arange(layout.levels)))
        self.capacity = float(12 / self._rates[-1])
        self._sizes = np.concatenate([[0], np.geomspace(1, self.capacity, 1024)])
        self._cells = self._occupied(self._sizes)

    def _occupied(self, sizes: Floats) -> Floats:
        cells: Floats = -self._buckets * np.expm1(-np.outer(sizes, self._rates)).sum(axis=1)
        return cells

    def slopes(self, sizes: Floats) -> Floats:
        slopes: Floats = self._buckets * np.exp(-np.outer(sizes, self._rates)) @ self._rates
        return slopes

    def sizes(self, cells: Sequence[float]) -> Floats:
        wanted = np.clip(cells, 0, self._cells[-1])
        sizes: Floats = np.interp(wanted, self._cells, self._sizes)
        for _ in range(2):
            sizes = np.clip(sizes + (wanted - self._occupied(sizes)) / self.slopes(sizes), 0, self.capacity)
        return sizes

    def covariance(self, a: float, b: float, both: float, is_weighted: bool) -> float:
        """Of two sets' occupied cells. Fixed sizes take something from it; with weights less, so none is taken."""
        poisson = self._buckets * float(np.exp(-(a + b - both) * self._rates) @ -np.expm1(-both * self._rates))
        return max(poisson - (0 if is_weighted else both * float(self.slopes(np.array([a, b])).prod())), 0)


_filling = lru_cache(maxsize=64)(_Filling)


@lru_cache(maxsize=4096)
def likeliest_errors(draws: tuple[tuple[Law, int], ...], up: float, down: float, confidence: float) -> tuple[int, int]:
    """The least and greatest of the likeliest values of: the draws + Poisson(up) − Poisson(down), less a whole mean.

    Each law of draws has a whole factor. The law comes from its characteristic function, on a grid that is
    coarser where the law is wide.
    """
    step = math.ceil(
        math.sqrt(sum(2 * (factor * law.scale) ** 2 * law.draws for law, factor in draws) + up + down + 1) / 40
    )
    angles = np.fft.rfftfreq(_POINTS, step) * math.tau
    fall = 2 * np.sin(angles / 2) ** 2
    exponent = -(up + down) * fall + 1j * ((down - up) * np.sin(angles) - round(down - up) * angles)
    for (scale, n), factor in draws:
        exponent -= n * np.log1p(Law(scale, 1).variance * 2 * np.sin(factor * angles / 2) ** 2)
    chances = np.fft.fftshift(np.fft.irfft(np.exp(exponent)))
    order = np.argsort(-chances.round(15), kind="stable")
    likeliest = order[: np.searchsorted(np.maximum.accumulate(chances[order].cumsum()), confidence) + 1] - _POINTS // 2
    return int(likeliest.min()) * step - step // 2, int(likeliest.max()) * step + step // 2


def _coarse(value: float) -> float:
    """So that many counts share one law."""
    return float(f"{value:.3g}")


def estimate_count(count: NoisyCount, confidence: float = 0.95) -> Estimate:
    filling = _filling(count.scheme.layout)
    value = float(filling.sizes([count.cells])[0])
    # With weights an id may fall on no level, so even an empty sketch leaves room for a few.
    is_weighted = bool(count.scheme.weights)
    size = value + (3 if is_weighted else 0)
    collisions = _coarse(filling.covariance(size, size, size, is_weighted))
    least, most = likeliest_errors(((Law(count.scale, count.draws), 1),), 0, collisions, confidence)
    centre = count.cells - (collisions - round(collisions))
    low, high = filling.sizes([centre - most - _SLACK, centre - least + _SLACK])
    return moved(Estimate(value, low, high, confidence, saturated=bool(high >= filling.capacity * 0.999)), value)


def count_figures(members: Sequence[NoisyCount], whole: NoisyCount) -> dict[str, Estimate]:
    """By quantity: of one count alone, or of some and the count of their union."""
    if len(members) == 2:
        return vars(overlap_of_counts(members[0], members[1], whole))
    if members:
        return {"union": within_singles(estimate_count(whole), [estimate_count(member) for member in members])}
    return {"distinct": estimate_count(whole)}


def overlap_of_counts(a: NoisyCount, b: NoisyCount, whole: NoisyCount, confidence: float = 0.95) -> Overlap:
    """The three counts have their own noise, and share the collisions of the ids that they share."""
    counts, filling = (a, b, whole), _filling(whole.scheme.layout)
    sizes = [estimate_count(count, confidence) for count in counts]
    values = np.array([size.value for size in sizes])
    m_a, m_b = values[:2]
    m_whole = min(max(values), m_a + m_b)
    shared = [[m_a, m_a + m_b - m_whole, m_a], [m_a + m_b - m_whole, m_b, m_b], [m_a, m_b, m_whole]]
    is_weighted, slopes = bool(whole.scheme.weights), filling.slopes(values)
    covariance = np.array(
        [
            [filling.covariance(shared[i][i], shared[j][j], shared[i][j], is_weighted) for j in range(3)]
            for i in range(3)
        ]
    ) / np.outer(slopes, slopes)
    figures = [sizes[2]]
    for row in FIGURES_OF_SIZES[1:]:
        draws = tuple(
            (Law(_coarse(c.scale * abs(n) / s), c.draws), 1) for c, n, s in zip(counts, row, slopes, strict=True) if n
        )
        half = _coarse((max(float(row @ covariance @ row), 0) + (3 if is_weighted else 0)) / 2)
        reach, value = max(map(abs, likeliest_errors(draws, half, half, confidence))) + 0.5, float(row @ values)
        saturated = any(size.saturated for size in sizes)
        figures.append(Estimate(value, 0 if saturated else value - reach, max(value, 0) + reach, confidence, saturated))
    return agreeing(sizes, figures)


def count_error(scheme: Scheme, size: float, noise: float) -> float:
    """The RMS error, in ids, under noise of that variance."""
    filling = _filling(scheme.layout)
    size = min(size, filling.capacity)
    variance = filling.covariance(size, size, size, bool(scheme.weights)) + noise
    return math.sqrt(variance) / float(filling.slopes(np.array([size]))[0])
