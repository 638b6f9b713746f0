"""Figures from several releases."""

from collections.abc import Iterable

from .errors import KorsketchError
from .estimators.answers import Estimate, Method, Overlap
from .estimators.overlaps import agreeing, bounded
from .noisy import NoisySketch
from .release import Release, contents


def union(
    releases: Iterable[Release], *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None
) -> Estimate:
    """The number of ids in at least one of the releases. The set kind merges two at most."""
    choice, given = Method(confidence, method, gamma), _mergeable(releases)
    kind = given[0].scheme.kind
    if len(given) == 1:
        return kind.estimate(given[0], choice)
    if len(given) == 2:
        return agreeing(*kind.overlap(given[0], given[1], choice)).union
    kind.check_merge(len(given))
    return bounded(kind.estimate_product(given, choice), [kind.estimate(each, choice) for each in given])


def overlap(
    a: Release, b: Release, *, confidence: float = 0.95, method: str = "likelihood", gamma: float | None = None
) -> Overlap:
    """The union, the intersection and the differences of two releases."""
    choice = Method(confidence, method, gamma)
    first, second = _mergeable([a, b])
    return agreeing(*first.scheme.kind.overlap(first, second, choice))


def _mergeable(releases: Iterable[Release]) -> list[NoisySketch]:
    given = list(releases) if isinstance(releases, Iterable) else []
    if not given or not all(isinstance(release, Release) for release in given):
        raise KorsketchError("pass a list of one or more releases; a sketch gives one with release(epsilon)")
    for release in given[1:]:
        if differences := contents(given[0]).scheme.differences(contents(release).scheme):
            raise KorsketchError(f"the releases differ in {differences}; make them with the same settings")
    if len({contents(release).source for release in given}) < len(given):
        raise KorsketchError(
            "two releases come from the same sketch or window and share coins; keep only the latest of them"
        )
    return list(map(contents, given))
