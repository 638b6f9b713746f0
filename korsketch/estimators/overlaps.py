"""The five figures of two sets, and the bounds that any union keeps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .answers import Estimate, Overlap, moved, normal_quantile
from .likelihood import Signal, fit, fixed_set_variance
from .pairs import PARTS_OF_SIZES

# The five figures of an Overlap, from its three parts.
FIGURES_OF_PARTS = np.array([[1.0, 1, 1], [0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
FIGURES_OF_SIZES = FIGURES_OF_PARTS @ PARTS_OF_SIZES

Figures = tuple[list[Estimate], list[Estimate]]  # |A|, |B| and a third size; then the five
# From the parts and the sizes, each fitted alone: the best parts, their intervals' centres, and their covariance.
Refine = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]


def clamped(whole: Estimate, singles: list[Estimate], at_least: float | None = None) -> Estimate:
    """A union is at least its largest set and at most their sum. That also bounds one drowned in noise."""
    if whole.saturated and not any(single.saturated for single in singles):
        highest = sum(single.high for single in singles)
        whole = replace(whole, low=min(whole.low, highest), high=highest, saturated=False)
    values = [single.value for single in singles]
    return moved(whole, min(max(whole.value, max(values) if at_least is None else at_least), sum(values)))


def within_singles(whole: Estimate, singles: list[Estimate]) -> Estimate:
    """Of three sets or more. Its low end is not raised to theirs: the highest of many is too often above the truth."""
    whole, highs = clamped(whole, singles), [single.high for single in singles]
    low, high = min(whole.low, sum(single.low for single in singles)), _between(whole.high, highs)
    return moved(replace(whole, low=low, high=high), whole.value)


def _between(union: float, sizes: list[float]) -> float:
    return min(max(union, *sizes), sum(sizes))


def from_sizes(sizes: list[Estimate]) -> Figures:
    """From |A|, |B| and the union, with their errors taken at their worst."""
    sizes = [*sizes[:2], clamped(sizes[2], sizes[:2])]
    return sizes, combined(FIGURES_OF_SIZES, sizes, independent=False)


def likeliest(signals: Sequence[Signal], means: Sequence[Floats], confidence: float, refine: Refine) -> Figures:
    """From the signals of a, of b and of their product."""
    sizes = [fit(signal, mean, confidence) for signal, mean in zip(signals, means, strict=True)]
    if any(size.saturated for size in sizes):
        return from_sizes(sizes)
    fitted = np.array([size.value for size in sizes])
    sizes[2] = clamped(sizes[2], sizes[:2])
    parts, centres, covariance = refine(np.maximum(PARTS_OF_SIZES @ [size.value for size in sizes], 0), fitted)
    figures = []
    for row, centre in zip(FIGURES_OF_PARTS, FIGURES_OF_PARTS @ centres, strict=True):
        variance = fixed_set_variance(signals[0].scheme, row @ covariance @ row, row @ parts)
        reach = normal_quantile(confidence) * math.sqrt(variance)
        figures.append(Estimate(row @ parts, centre - reach, max(centre, 0) + reach, confidence))
    return sizes, figures


def combined(matrix: Floats, sizes: list[Estimate], *, independent: bool) -> list[Estimate]:
    """Linear combinations. Independent errors add in squares; others are taken at their worst."""
    values = np.array([size.value for size in sizes])
    down, up = values - [size.low for size in sizes], [size.high for size in sizes] - values
    # An interval that was cut off at zero says nothing of how far its value may have been pushed up.
    down = np.where(down < values, down, np.maximum(down, np.where([size.saturated for size in sizes], 0, up)))
    figures = []
    for row in matrix:
        fall, rise = (
            float(np.linalg.norm(row * np.where(row > 0, near, far), 2 if independent else 1))
            for near, far in ((down, up), (up, down))
        )
        saturated = any(size.saturated for size, factor in zip(sizes, row, strict=True) if factor)
        value = float(row @ values)
        figures.append(Estimate(value, value - fall, value + rise, sizes[0].confidence, saturated))
    return figures


def agreeing(sizes: list[Estimate], figures: list[Estimate]) -> Overlap:
    """Moves the figures, as little as needed, to agree with each other and with each set's own; and so their bounds."""
    a, b = sizes[:2]
    whole = _between(figures[0].value, [a.value, b.value])
    both = max(0.0, min(figures[1].value, a.value, b.value))
    apart = whole - both
    only_a = min(max((apart + figures[2].value - figures[3].value) / 2, 0), apart)
    low, high = _between(figures[0].low, [a.low, b.low]), _between(figures[0].high, [a.high, b.high])
    union = moved(replace(figures[0], low=low, high=high), whole)
    return Overlap(
        union,
        within(figures[1], both, a, b),
        within(figures[2], only_a, a, union),
        within(figures[3], apart - only_a, b, union),
        within(figures[4], apart, union),
    )


def within(part: Estimate, value: float, *wholes: Estimate) -> Estimate:
    """At that value, with no bound above that of a set which holds it."""
    low, high = min(each.low for each in (part, *wholes)), min(each.high for each in (part, *wholes))
    return moved(replace(part, low=low, high=high), value)
