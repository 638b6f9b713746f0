"""Figures from several releases."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from . import pairs
from .arrays import Floats
from .errors import KorsketchError
from .estimate import Estimate, Method, Overlap, moved, normal_quantile
from .likelihood import fit, fixed_set_variance, observe
from .release import Release, estimate_product, fields_of, noisy_total

# The five figures of an Overlap, from its three parts.
_FIGURES_OF_PARTS = np.array([[1.0, 1, 1], [0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
_FIGURES_OF_SIZES = _FIGURES_OF_PARTS @ pairs.PARTS_OF_SIZES
# The paper's identities: the same, from |A|, |B| and the symmetric difference.
_FIGURES_OF_TOTALS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1], [0, 0, 2]]) / 2


def union(
    releases: Iterable[Release], *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None
) -> Estimate:
    """The number of ids in at least one of the releases. The set kind merges two at most."""
    choice, given = Method(confidence, method, gamma), _mergeable(releases)
    if len(given) == 1:
        return given[0].estimate(confidence=confidence, method=method, gamma=gamma)
    if len(given) == 2:
        return overlap(*given, confidence=confidence, method=method, gamma=gamma).union
    if given[0].kind == "set":
        raise KorsketchError("set releases merge only in twos; for more, use the occupancy kind")
    return _bounded(estimate_product(given, choice), [estimate_product([r], choice) for r in given])


def overlap(
    a: Release, b: Release, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None
) -> Overlap:
    """The union, the intersection and the differences of two releases."""
    choice = Method(confidence, method, gamma)
    _mergeable([a, b])
    if a.kind == "set":
        sizes = [noisy_total(a, confidence), noisy_total(b, confidence), estimate_product([a, b], choice)]
        sizes[2] = _bounded(sizes[2], sizes[:2], at_least=abs(sizes[0].value - sizes[1].value))
        figures = _combined(_FIGURES_OF_TOTALS, sizes, independent=True)
    elif method == "interval":
        sizes = [estimate_product(releases, choice) for releases in ([a], [b], [a, b])]
        figures = _combined(_FIGURES_OF_SIZES, [*sizes[:2], _bounded(sizes[2], sizes[:2])], independent=False)
    else:
        sizes, figures = _likeliest(a, b, confidence)
    return _agreeing(figures, sizes[0].value, sizes[1].value)


def _mergeable(releases: Iterable[Release]) -> list[Release]:
    given = list(releases) if isinstance(releases, Iterable) else []
    if not given or not all(isinstance(release, Release) for release in given):
        raise KorsketchError("pass a list of one or more releases; a sketch gives one with release(epsilon)")
    for release in given[1:]:
        if differences := fields_of(given[0]).scheme.differences(fields_of(release).scheme):
            raise KorsketchError(f"the releases differ in {differences}; make them with the same settings")
    if len({fields_of(release).source for release in given}) < len(given):
        raise KorsketchError(
            "two releases come from the same sketch or window and share coins; keep only the latest of them"
        )
    return given


def _bounded(whole: Estimate, singles: list[Estimate], at_least: float | None = None) -> Estimate:
    """A union is at least its largest set and at most their sum. That also bounds one drowned in noise."""
    if whole.saturated and not any(single.saturated for single in singles):
        highest = sum(single.high for single in singles)
        whole = replace(whole, low=min(whole.low, highest), high=highest, saturated=False)
    values = [single.value for single in singles]
    return moved(whole, min(max(whole.value, max(values) if at_least is None else at_least), sum(values)))


def _likeliest(a: Release, b: Release, confidence: float) -> tuple[list[Estimate], list[Estimate]]:
    """|A|, |B| and the union, and the five figures."""
    scheme = fields_of(a).scheme
    inputs = [(release.bits, release.flip_probability) for release in (a, b)]
    laws, means = zip(*(observe(scheme, some) for some in (inputs[:1], inputs[1:], inputs)), strict=True)
    sizes = [fit(law, mean, confidence) for law, mean in zip(laws, means, strict=True)]
    unbounded = any(size.saturated for size in sizes)
    fitted = np.array([size.value for size in sizes])
    sizes[2] = _bounded(sizes[2], sizes[:2])
    if unbounded:
        return sizes, _combined(_FIGURES_OF_SIZES, sizes, independent=False)
    parts = np.maximum(pairs.PARTS_OF_SIZES @ [size.value for size in sizes], 0)
    if scheme.kind == "occupancy":
        parts = pairs.joint_fit(laws[0], laws[1], np.array(means).T, parts)
        centres, covariance = _FIGURES_OF_PARTS @ parts, pairs.joint_covariance(laws[0], laws[1], parts)
    else:
        centres, covariance = _FIGURES_OF_SIZES @ fitted, pairs.separate_covariance(laws, parts)
    figures = []
    for row, centre in zip(_FIGURES_OF_PARTS, centres, strict=True):
        variance = fixed_set_variance(scheme, row @ covariance @ row, row @ parts)
        reach = normal_quantile(confidence) * math.sqrt(variance)
        figures.append(Estimate(row @ parts, centre - reach, max(centre, 0) + reach, confidence))
    if scheme.kind == "presampled":
        figures[0] = sizes[2]
    return sizes, figures


def _combined(matrix: Floats, sizes: list[Estimate], *, independent: bool) -> list[Estimate]:
    """Linear combinations. Independent errors add in squares; others are taken at their worst."""
    values = np.array([size.value for size in sizes])
    down, up = values - [size.low for size in sizes], [size.high for size in sizes] - values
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


def _agreeing(figures: list[Estimate], size_a: float, size_b: float) -> Overlap:
    """Moves the figures, as little as needed, to agree with each other and with each release's own."""
    whole = min(max(figures[0].value, size_a, size_b), size_a + size_b)
    both = max(0.0, min(figures[1].value, size_a, size_b))
    apart = whole - both
    only_a = min(max((apart + figures[2].value - figures[3].value) / 2, 0), apart)
    values = (whole, both, only_a, apart - only_a, apart)
    return Overlap(*(moved(figure, value) for figure, value in zip(figures, values, strict=True)))
