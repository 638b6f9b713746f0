"""Figures from several releases."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from .alliances.masking import unmasked
from .alliances.share import Share, masked_of
from .errors import KorsketchError
from .estimators.answers import DROWNED, Estimate, Method, Overlap, moved, normal_quantile
from .estimators.likelihood import capacity
from .estimators.overlaps import agreeing, clamped, within_singles
from .kinds import kind_of
from .noisy import NoisySketch
from .release import Release, contents, noisy_of
from .scheme import Scheme
from .vectors.estimator import estimate_pair
from .vectors.vector import NoisyVector, check_merge

_FEW_IDS = 5  # an error this small is no drowning, however small the union is
_NO_NOISE = 1e-9  # a flip probability. Without noise, an interval is wide only for a handful of ids
_DROWNED_WARNING = (
    "Noise has drowned this union, as each release adds its own. Merge fewer releases, raise epsilon, or publish "
    "shares of an alliance; for your own streams, publish counts."
)
_DROWNED_PAIR = (
    "Noise has drowned this merge. Raise epsilon, or use fewer snapshots or buckets; `korsketch plan` names the kind "
    "and layout with the least error."
)


def union(
    releases: Iterable[Release] | Iterable[Share],
    *,
    confidence: float = 0.95,
    method: str = "likelihood",
    gamma: float | None = None,
) -> Estimate:
    """The number of ids in at least one of the releases. The set kind merges two at most.

    It also takes all the shares of one round of an alliance.
    """
    choice, listed = Method(confidence, method, gamma), list(releases) if isinstance(releases, Iterable) else []
    shares = [masked_of(each) for each in listed if isinstance(each, Share)]
    releases = [Release(unmasked(shares))] if shares and len(shares) == len(listed) else _mergeable(listed)
    if len(releases) == 1:
        return releases[0].estimate(confidence=confidence, method=method, gamma=gamma)
    if len(releases) == 2:
        return overlap(*releases, confidence=confidence, method=method, gamma=gamma).union
    given = list(map(contents, releases))
    kind = kind_of(given[0].scheme)
    kind.check_merge(len(given))
    singles = [kind.estimate(each, choice) for each in given]
    return within_singles(_or_drowned(clamped(kind.estimate_product(given, choice), singles), given, choice), singles)


def overlap(
    a: Release, b: Release, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None
) -> Overlap:
    """The union, the intersection and the differences of two releases."""
    choice = Method(confidence, method, gamma)
    first, second = map(noisy_of, _mergeable([a, b]))
    if isinstance(first, NoisyVector) and isinstance(second, NoisyVector):
        sizes, figures = estimate_pair(first, second, choice.without_the_papers())
        is_drowned = _is_wide(figures[0])
    else:
        scheme = contents(a).scheme
        sizes, figures = kind_of(scheme).overlap(contents(a), contents(b), choice)
        has_noise = max(contents(a).flip_probability, contents(b).flip_probability) > _NO_NOISE
        is_drowned = has_noise and _is_drowned(scheme, sizes[:2], figures[0])
    if is_drowned:
        figures = [replace(each, warning=_DROWNED_PAIR) for each in figures]
    return agreeing(sizes, figures)


def _is_drowned(scheme: Scheme, singles: list[Estimate], whole: Estimate) -> bool:
    """A set that has no upper bound, and is not known to fill the layout, is lost in noise."""
    if saturated := [single for single in singles if single.saturated]:
        return any(single.low < capacity(scheme) / 100 for single in saturated)
    return _is_wide(whole)


def _is_wide(whole: Estimate) -> bool:
    reach = max(whole.high - whole.value, whole.value - whole.low)
    return reach / normal_quantile(whole.confidence) > max(DROWNED * whole.value, _FEW_IDS)


def _or_drowned(whole: Estimate, given: list[NoisySketch], choice: Method) -> Estimate:
    """Where the product of many releases says little, the single sets still bound their union.

    The product's interval may fail with half of the chance allowed, and the sets' share the rest (Bonferroni).
    """
    kind, miss = kind_of(given[0].scheme), 1 - choice.confidence
    if math.sqrt(kind.observe(given)[0].fixed_variance(whole.value)) <= DROWNED * whole.value:
        return whole
    product = kind.estimate_product(given, choice.at(1 - miss / 2))
    singles = [kind.estimate(each, choice.at(1 - miss / 2 / len(given))) for each in given]
    if any(single.saturated for single in singles):
        return whole
    least, most = max(single.low for single in singles), sum(single.high for single in singles)
    low, high = max(least, product.low), min(most, product.high)
    low, high = (low, high) if low <= high else (least, most)
    found = Estimate(whole.value, low, high, choice.confidence, product.saturated, _DROWNED_WARNING)
    return moved(found, whole.value)


def _mergeable(listed: Sequence[object]) -> list[Release]:
    if share := next((each for each in listed if isinstance(each, Share)), None):
        raise KorsketchError(
            f"the share of {share.partner} gives only a union, with the other shares of its round; pass those alone "
            "to union"
        )
    given = [each for each in listed if isinstance(each, Release)]
    if not given or len(given) < len(listed):
        raise KorsketchError("pass a list of one or more releases; a sketch gives one with release(epsilon)")
    first, *others = map(noisy_of, given)
    for other in others:
        if differences := first.scheme.differences(other.scheme):
            raise KorsketchError(f"the releases differ in {differences}; make them with the same settings")
    if len({each.source for each in (first, *others)}) < len(given):
        raise KorsketchError(
            "two releases come from the same sketch or window and share coins; keep only the latest of them"
        )
    if isinstance(first, NoisyVector):
        check_merge(len(given))
        if others and first.snapshots != others[0].snapshots:
            raise KorsketchError(
                f"the vectors differ in snapshots ({first.snapshots} and {others[0].snapshots}); make them with the "
                "same number, which in a stream follows from window and snapshot_every"
            )
    return given
