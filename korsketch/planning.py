"""Expected error, before any data is sketched."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats
from .errors import KorsketchError, number, one_of, whole_number
from .layout import Layout, checked_layout
from .likelihood import Law, capacity, fixed_set_variance, law_of, rates
from .noise import KINDS, checked_cost, flip_probability, total_epsilon
from .pairs import joint_covariance
from .scheme import Scheme

_BUCKET_CHOICES = [2**n for n in range(6, 18)]  # the largest still fits a Kafka record
_EPSILON_CHOICES = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10]
_DROWNED = 0.25  # the 95% interval is then about as wide as the count


@dataclass(frozen=True)
class Plan:
    """`error` is the expected relative RMS error. `warnings` say, in words, what to beware of."""

    layout: Layout
    epsilon: float
    error: float
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Question:
    size: float
    streams: int
    snapshots: int
    kind: str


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
    question = _Question(
        number("size", size, 1, 1e15),
        whole_number("streams", streams, 1, 1000),
        checked_cost(1 if epsilon is None else epsilon, snapshots)[1],
        one_of("kind", kind, KINDS),
    )
    if kind == "set" and streams > 2:
        raise KorsketchError("set releases merge only in twos; for more, use the occupancy kind")
    if error is None:
        if epsilon is None:
            raise KorsketchError("give epsilon to learn the error, or a wanted error to learn epsilon")
        return _judged(question, checked_layout(layout), float(epsilon))
    number("error", error, 1e-6, 1)
    layouts = [checked_layout(layout)] if layout else [_layout_for(size, b) for b in _BUCKET_CHOICES]
    for choice in _EPSILON_CHOICES if epsilon is None else [epsilon]:
        plans = [_judged(question, candidate, float(choice)) for candidate in layouts]
        for found in plans:
            if found.error <= error and not (found.warnings and error <= _DROWNED):
                return found
    best = min(plans, key=lambda found: found.error)
    raise KorsketchError(
        f"an error of {error:.2%} is out of reach: the best is {best.error:.2%}, with epsilon {best.epsilon:g} "
        f"and {best.layout.buckets:,} buckets; accept more error, raise epsilon, or use fewer streams or snapshots"
    )


def _layout_for(size: float, buckets: int) -> Layout:
    return Layout(buckets, min(max(Layout().levels, math.ceil(math.log2(size / buckets)) + 6), 32))


def _judged(question: _Question, layout: Layout, epsilon: float) -> Plan:
    scheme = Scheme(question.kind, layout)
    warnings = []
    if question.size > capacity(scheme) / 12:
        warnings.append(f"{question.size:,.0f} ids will saturate this layout; raise levels")
    error, unclipped = _errors(question, scheme, epsilon)
    if unclipped > _DROWNED:
        warnings.append(
            "The noise will drown this count. Raise epsilon, use fewer buckets, streams or snapshots, or count "
            "a longer window. Noise compounds in a merge, so a day is a stream of its own and not 24 hours merged."
        )
    return Plan(layout, epsilon, error, tuple(warnings))


def _errors(question: _Question, scheme: Scheme, epsilon: float) -> tuple[float, float]:
    """The relative RMS error, with and without the estimators' bounds on the union."""
    size, k = question.size, question.streams
    each = 2 * size / (k + 1)
    p = flip_probability(scheme.kind, epsilon, question.snapshots)
    # A fixed sample integrates over the errors. It has no part in any release.
    normals = np.random.default_rng(0).standard_normal((min(k, 16) + 1, 2000))
    if scheme.kind == "set":
        total_error = math.sqrt(2) / float(total_epsilon(epsilon, question.snapshots))
        singles = each + total_error * normals[1:]
        apart = 2 * (size - each)
        apart_error = math.sqrt(_variance(law_of(scheme, [p, p]), apart))
        whole = singles[0] if k == 1 else (singles.sum(axis=0) + apart + apart_error * normals[0]) / 2
    else:
        single_variance, union_variance, covariance = _union_moments(scheme, p, size, each, k)
        whole = size + math.sqrt(union_variance) * normals[0]
        lean = covariance / union_variance
        rest = math.sqrt(max(single_variance - lean * covariance, 0))
        singles = each + lean * (whole - size) + rest * normals[1:]
    singles = np.maximum(singles, 0)
    bounded = whole.clip(singles.max(axis=0), singles.mean(axis=0) * k)
    return _rms(bounded / size - 1), _rms(whole / size - 1)


def _union_moments(scheme: Scheme, p: float, size: float, each: float, k: int) -> tuple[float, float, float]:
    """The variances of one stream's estimate and of the union's, and their covariance.

    The streams share a core, and the rest of each is its own.
    """
    single, whole = law_of(scheme, [p]), law_of(scheme, [p] * k)
    if k == 1:
        return (_variance(single, size),) * 3
    own = (size - each) / (k - 1)
    q_own, q_each, q_union = np.exp(-np.outer([own, each, size], rates(scheme)))
    q_core, q_others = np.exp(-np.outer([each - own, size - own], rates(scheme)))
    if scheme.kind == "occupancy":
        second_moment = q_core * np.exp(np.minimum(k * np.log(q_own + single.noise), 200))
        whole = replace(whole, noise=np.maximum(second_moment + (1 - q_core) * whole.noise - q_union, 1e-18))
    together = (single.slope - q_each) * q_union + single.noise * q_others
    covariance = float((single.shares(each) * whole.shares(size)) @ together) / scheme.layout.buckets - each
    variance = _variance(whole, size)
    if scheme.kind == "occupancy" and k == 2:
        joint = joint_covariance(single, single, np.array([own, own, each - own]))
        variance = fixed_set_variance(scheme, float(joint.sum()), size)
    return _variance(single, each), variance, covariance


def _variance(law: Law, weight: float) -> float:
    return fixed_set_variance(law.scheme, law.poisson_variance(weight), weight)


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
