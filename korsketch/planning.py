"""Expected error, before any data is sketched."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .errors import KorsketchError, number, whole_number
from .estimators.answers import DROWNED
from .estimators.likelihood import capacity
from .kinds import Kind, kind_named
from .layout import Layout, checked_layout
from .noise import checked_cost
from .scheme import Scheme

_BUCKET_CHOICES = [2**n for n in range(6, 18)]  # the largest still fits a Kafka record
_EPSILON_CHOICES = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10]


@dataclass(frozen=True)
class Plan:
    """`error` is the expected relative RMS error. `warnings` say, in words, what to beware of."""

    layout: Layout
    epsilon: float
    error: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Case:
    size: float
    streams: int
    snapshots: int
    kind: Kind


def plan(
    size: float,
    *,
    epsilon: float | None = None,
    error: float | None = None,
    streams: int = 1,
    snapshots: int = 1,
    kind: str = "presampled",
    layout: Layout | None = None,
) -> Plan:
    """The expected error of a count of `size` ids, the union of `streams` releases.

    Given `epsilon` alone, it judges `layout`. Given a wanted `error`, it finds the least ε up to 10 (unless
    that is given) and the smallest layout (unless that is given) that reach it. The streams are taken to
    be equal, each with 2/(streams + 1) of the union.
    """
    case = _Case(
        number("size", size, 1, 1e15),
        whole_number("streams", streams, 1, 1000),
        checked_cost(1 if epsilon is None else epsilon, snapshots)[1],
        kind_named(kind),
    )
    case.kind.check_merge(streams)
    if error is None:
        if epsilon is None:
            raise KorsketchError("give epsilon to learn the error, or a wanted error to learn epsilon")
        return _judged(case, checked_layout(layout), float(epsilon))
    number("error", error, 1e-6, 1)
    layouts = [checked_layout(layout)] if layout else [_layout_for(size, b) for b in _BUCKET_CHOICES]
    for choice in _EPSILON_CHOICES if epsilon is None else [epsilon]:
        plans = [_judged(case, candidate, float(choice)) for candidate in layouts]
        for found in plans:
            if found.error <= error and not (found.warnings and error <= DROWNED):
                return found
    best = min(plans, key=lambda found: found.error)
    raise KorsketchError(
        f"an error of {error:.2%} is out of reach: the best is {best.error:.2%}, with epsilon {best.epsilon:g} "
        f"and {best.layout.buckets:,} buckets; accept more error, raise epsilon, or use fewer streams or snapshots"
    )


def _layout_for(size: float, buckets: int) -> Layout:
    return Layout(buckets, min(max(Layout().levels, math.ceil(math.log2(size / buckets)) + 6), 32))


def _judged(case: _Case, layout: Layout, epsilon: float) -> Plan:
    scheme = Scheme(case.kind, layout)
    warnings = []
    if case.size > capacity(scheme) / 12:
        warnings.append(f"{case.size:,.0f} ids will saturate this layout; raise levels")
    error, unclipped = _errors(case, scheme, epsilon)
    if unclipped > DROWNED:
        warnings.append(
            "The noise will drown this count. Raise epsilon, use fewer buckets, streams or snapshots, or count "
            "a longer window. Noise compounds in a merge, so a day is a stream of its own and not 24 hours merged."
        )
    return Plan(layout, epsilon, error, tuple(warnings))


def _errors(case: _Case, scheme: Scheme, epsilon: float) -> tuple[float, float]:
    """The relative RMS error, with and without the estimators' bounds on the union."""
    size, k = case.size, case.streams
    # A fixed sample integrates over the errors. It has no part in any release.
    normals = np.random.default_rng(0).standard_normal((min(k, 16) + 1, 2000))
    whole, singles = scheme.kind.planned_estimates(scheme, epsilon, case.snapshots, size, k, normals)
    singles = np.maximum(singles, 0)
    bounded = whole.clip(singles.max(axis=0), singles.mean(axis=0) * k)
    return _rms(bounded / size - 1), _rms(whole / size - 1)


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
