"""Expected error, before any data is sketched."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .alliances.terms import checked_honest, union_probability
from .arrays import Floats
from .counts.estimator import count_error
from .counts.tree import mean_variance
from .errors import KorsketchError, number, one_of, whole_number
from .estimators.answers import DROWNED
from .estimators.likelihood import capacity, signal_of
from .kinds import OCCUPANCY, PRESAMPLED, Kind, kind_named
from .layout import Layout, checked_layout
from .matches.estimator import match_error
from .privacy.noise import checked_cost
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
    publish: str
    honest: int
    partner_size: float


def plan(
    size: float,
    *,
    epsilon: float | None = None,
    error: float | None = None,
    streams: int = 1,
    snapshots: int = 1,
    kind: str = "presampled",
    layout: Layout | None = None,
    publish: str = "sketch",
    honest: int | None = None,
    partner_size: float | None = None,
) -> Plan:
    """The expected error of a figure of `size` ids, the union of `streams` releases, or of as many partners' shares.

    Given `epsilon` alone, it judges `layout`. Given a wanted `error`, it finds the least ε up to 10 (unless
    that is given) and the smallest layout (unless that is given) that reach it. The streams are taken to
    be equal, each with 2/(streams + 1) of the union. `kind` is for sketches, and for a match's release.

    With `publish="match"` it is the error of the intersection with a release of `partner_size` ids at the same ε,
    as a share of `size`. Half of the smaller set is taken to be in the other.
    """
    whole_number("streams", streams, 1, 1000)
    if publish != "share" and honest is not None:
        raise KorsketchError('honest is for an alliance; pass publish="share" with it')
    if (publish == "match") != (partner_size is not None):
        raise KorsketchError(
            'a match needs the size of the release\'s set; pass publish="match" and partner_size together'
        )
    if publish == "match" and (streams > 1 or kind_named(kind).keeps_ids):
        raise KorsketchError("a match is made with one occupancy or presampled release; drop streams, or change kind")
    case = _Case(
        number("size", size, 1, 1e15),
        streams,
        checked_cost(1 if epsilon is None else epsilon, snapshots)[1],
        kind_named(kind),
        one_of("publish", publish, PUBLISH_CHOICES),
        checked_honest(honest, streams) if publish == "share" else 0,
        0 if partner_size is None else number("partner_size", partner_size, 1, 1e15),
    )
    found = _planned(case, epsilon, error, layout)
    if 0 < case.partner_size < case.size:
        swapped = replace(case, size=case.partner_size, partner_size=case.size)
        ids = _judged(swapped, found.layout, found.epsilon).error * swapped.size
        advice = f"Yours is the larger set, so you should release, and they match: the error is then {ids:,.0f} ids."
        return replace(found, warnings=(*found.warnings, advice))
    return found


def _planned(case: _Case, epsilon: float | None, error: float | None, layout: Layout | None) -> Plan:
    size = max(case.size, case.partner_size)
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
    scheme, error, unclipped, cure = PUBLISH_CHOICES[case.publish](case, layout, epsilon)
    warnings = []
    if (size := max(case.size, case.partner_size)) > capacity(scheme) / 12:
        warnings.append(f"{size:,.0f} ids will saturate this layout; raise levels")
    if unclipped > DROWNED:
        warnings.append(f"The noise will drown this count. {cure}")
    return Plan(layout, epsilon, error, tuple(warnings))


class _Expected(NamedTuple):
    scheme: Scheme
    error: float
    unclipped: float  # without the estimators' bounds on a union
    cure: str


def _of_sketches(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    scheme, size, k = Scheme(case.kind, layout), case.size, case.streams
    case.kind.check_merge(k)
    # A fixed sample integrates over the errors. It has no part in any release.
    normals = np.random.default_rng(0).standard_normal((min(k, 16) + 1, 2000))
    whole, singles = case.kind.planned_estimates(scheme, epsilon, case.snapshots, size, k, normals)
    singles = np.maximum(singles, 0)
    bounded = whole.clip(singles.max(axis=0), singles.mean(axis=0) * k)
    cure = (
        "If no one else must merge it, publish a count. Else raise epsilon, use fewer buckets, streams or snapshots, "
        "or count a longer window. Noise compounds in a merge, so a day is a stream of its own and not 24 hours merged."
    )
    return _Expected(scheme, _rms(bounded / size - 1), _rms(whole / size - 1), cure)


def _of_a_count(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    """Over all its snapshots. A union of counts is one more count, so `streams` makes no difference."""
    scheme = Scheme(OCCUPANCY, layout)
    error = count_error(scheme, case.size, mean_variance(Fraction(epsilon), case.snapshots))
    return _Expected(scheme, error / case.size, error / case.size, "Raise epsilon, or use fewer snapshots.")


def _of_shares(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    scheme = Scheme(PRESAMPLED, layout)
    signal = signal_of(scheme, [union_probability(epsilon, case.snapshots, case.honest, case.streams)])
    error = math.sqrt(signal.fixed_variance(case.size)) / case.size
    return _Expected(scheme, error, error, "Raise epsilon or honest, or use fewer buckets or snapshots.")


def _of_a_match(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    scheme = Scheme(case.kind, layout)
    noise = mean_variance(Fraction(epsilon), case.snapshots)
    ids = match_error(scheme, case.kind.flip_probability(epsilon), noise, case.size, case.partner_size)
    cure = "Raise epsilon, or ask for a release of the occupancy kind with more buckets."
    return _Expected(scheme, ids / case.size, ids / min(case.size, case.partner_size), cure)


PUBLISH_CHOICES = {"sketch": _of_sketches, "count": _of_a_count, "match": _of_a_match, "share": _of_shares}


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
