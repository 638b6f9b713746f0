"""From a match's noisy numbers to its figures.

On each level the match gives three counts: our cells where the release has a 0, those where it has a 1, and the
release's ones. Their means follow from the three parts: only ours, only theirs and both. Their covariance is that of a
2 × 2 table, plus the draws', without which the empty deep levels would add their noise. Fisher scoring finds the parts.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..estimators.answers import Estimate, Overlap, moved
from ..estimators.likelihood import capacity, fit, fixed_set_variance, rates, signal_of
from ..estimators.overlaps import FIGURES_OF_PARTS, agreeing
from ..estimators.pairs import SIZES_OF_PARTS, best_not_negative
from ..estimators.unified import unified_interval
from ..scheme import Scheme
from .match import NoisyMatch

_STEPS = 10
_FLOOR = 1e-6  # of a count's variance, which is 0 for an empty level with no noise


@dataclass(frozen=True)
class _Law:
    scheme: Scheme
    p: float
    variance: float  # of each count's draws

    @property
    def noise(self) -> float:
        return self.variance + _FLOOR

    @property
    def touched(self) -> float:
        """The chance that the release has a 1 in a cell that its ids touched."""
        return 0.5 if self.scheme.kind.has_coins else 1 - self.p

    def score(self, parts: Floats) -> tuple[Floats, Floats, Floats]:
        """The Fisher information of the parts, each residual's pull on them, and the expected counts."""
        buckets, rate, contrast = self.scheme.layout.buckets, rates(self.scheme), self.touched - self.p
        # The three chances, from those that a cell is untouched by ours, by theirs and by either.
        mixing = np.array(
            [[self.touched - 1, contrast, -contrast], [-self.touched, -contrast, contrast], [0, -contrast, 0]]
        )
        exponents = -np.outer(rate, SIZES_OF_PARTS @ parts)
        chances = np.maximum(np.expm1(exponents) @ mixing.T + [0, 0, self.p], 0)
        slopes = buckets * mixing @ ((-rate[:, None] * np.exp(exponents))[:, :, None] * SIZES_OF_PARTS)
        moments = chances[:, :, None] * np.eye(3)
        moments[:, 1, 2] = moments[:, 2, 1] = chances[:, 1]
        covariance = buckets * (moments - chances[:, :, None] * chances[:, None, :])
        pull = np.linalg.solve(covariance + np.diag([self.noise, self.noise, _FLOOR]), slopes)
        return np.einsum("lsp,lsr->pr", slopes, pull), pull, buckets * chances

    def covariance(self, information: Floats) -> Floats:
        """A part of which nothing is known gets a variance past the layout's capacity, and not none."""
        sizes = np.sqrt(np.diag(information) + capacity(self.scheme) ** -2)
        scaled = information / np.outer(sizes, sizes) + 1e-12 * np.eye(3)
        covariance: Floats = np.linalg.inv(scaled) / np.outer(sizes, sizes)
        return covariance

    def error(self, covariance: Floats, row: Floats, parts: Floats) -> float:
        return math.sqrt(fixed_set_variance(self.scheme, float(row @ covariance @ row), float(row @ parts)))

    def interval(self, covariance: Floats, row: Floats, parts: Floats, centre: float, confidence: float) -> list[float]:
        """A small figure's error grows with it. So each end is found again, with the error of a figure at that end."""
        value, ends = float(row @ parts), list(unified_interval(centre, self.error(covariance, row, parts), confidence))
        if ends[0] > value / 2:
            return ends
        direction = covariance @ row / (row @ covariance @ row)  # what one part loses on the way, another may gain
        for end in (0, 0, 1):
            there = np.maximum(parts + direction * (ends[end] - value), 0)
            error = self.error(self.covariance(self.score(there)[0]), row, there)
            ends[end] = unified_interval(centre, error, confidence)[end]
        return ends


def _ours(match: NoisyMatch, law: _Law, confidence: float) -> Estimate:
    """From each level's two counts together, so that no release can change it."""
    buckets, rate, top = match.scheme.layout.buckets, rates(match.scheme), capacity(match.scheme)
    occupied = np.array(match.cells, np.float64).sum(axis=1)

    def moments(sizes: Floats) -> tuple[Floats, Floats, Floats]:
        q = np.exp(-np.outer(sizes, rate))
        return occupied - buckets * (1 - q), buckets * q * (1 - q) + 2 * law.noise, buckets * rate * q

    grid = np.concatenate([[0], np.geomspace(1, top, 512)])
    residuals, variances, _ = moments(grid)
    size = centre = float(grid[(residuals**2 / variances + np.log(variances)).sum(axis=1).argmin()])
    for _ in range(_STEPS):
        residual, variance, slope = (each[0] for each in moments(np.array([size])))
        information = float(slope**2 @ (1 / variance)) + top**-2
        centre = size + float(slope @ (residual / variance)) / information
        size = min(max(centre, 0), 2 * size + 10, top)
    error = math.sqrt(fixed_set_variance(match.scheme, 1 / information, size))
    low, high = unified_interval(min(centre, size), error, confidence)
    return moved(Estimate(size, low, min(high, top), confidence, saturated=high >= top * 0.999), size)


def estimate_match(match: NoisyMatch, confidence: float = 0.95) -> tuple[Estimate, Overlap]:
    """The number of our ids, and the five figures, where a is ours."""
    scheme, law = match.scheme, _Law(match.scheme, match.flip_probability, match.law.variance)
    signal = signal_of(scheme, [law.p])
    ones = np.array(match.ones) / scheme.layout.buckets
    ours, theirs = _ours(match, law, confidence), fit(signal, (law.touched - ones) / (law.touched - law.p), confidence)
    if ours.saturated or theirs.saturated:
        return ours, _by_sizes_alone(ours, theirs)
    observed, both = np.column_stack([match.cells, match.ones]), min(ours.value, theirs.value) / 2
    parts = centres = np.array([ours.value - both, theirs.value - both, both])
    # Far from the peak a step can run away, so the two sizes bracket the search.
    most_ours, most_theirs = (3 * each.high - 2 * each.value + 10 for each in (ours, theirs))
    for _ in range(_STEPS):
        information, pull, expected = law.score(parts)
        covariance, gradient = law.covariance(information), np.einsum("lsp,ls->p", pull, observed - expected)
        centres, sizes = parts + covariance @ gradient, np.sqrt(np.diag(covariance))
        best = sizes * best_not_negative(information * np.outer(sizes, sizes), sizes * (information @ parts + gradient))
        parts = np.minimum(best, [most_ours, most_theirs, min(most_ours, most_theirs)])
    limits = [most_ours + most_theirs, min(most_ours, most_theirs), most_ours, most_theirs, most_ours + most_theirs]
    figures = []
    for row, limit in zip(FIGURES_OF_PARTS, limits, strict=True):
        low, high = law.interval(covariance, row, parts, float(row @ centres), confidence)
        figures.append(Estimate(float(row @ parts), low, min(high, limit), confidence))
    return ours, agreeing([ours, moved(theirs, parts[1] + parts[2])], figures)


def _by_sizes_alone(ours: Estimate, theirs: Estimate) -> Overlap:
    """Where either set is too full or too noisy to be bounded, so is what they share."""
    least, most = min(ours, theirs, key=lambda each: each.high), ours.high + theirs.high
    whole = replace(ours, value=ours.value + theirs.value, low=max(ours.low, theirs.low), high=most, saturated=True)
    parts = [replace(least, value=0, low=0), replace(ours, low=0), replace(theirs, low=0), replace(whole, low=0)]
    return agreeing([ours, theirs], [whole, *parts])


def match_error(scheme: Scheme, p: float, noise: float, ours: float, theirs: float) -> float:
    """The RMS error of the intersection, in ids, where half of the smaller set is in the other."""
    both, law = min(ours, theirs) / 2, _Law(scheme, p, noise)
    parts = np.array([ours - both, theirs - both, both])
    return law.error(law.covariance(law.score(parts)[0]), FIGURES_OF_PARTS[1], parts)
