"""Expected error, before any data is sketched."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from . import vectors
from .alliances.terms import checked_honest, union_probability
from .arrays import Floats
from .counts.estimator import count_error
from .counts.tree import law_at, mean_variance
from .errors import KorsketchError, number, one_of, whole_number
from .estimators.answers import DROWNED
from .estimators.likelihood import capacity, signal_of
from .kinds import KINDS, OCCUPANCY, PRESAMPLED
from .layout import Layout, cell_count, checked_layout
from .matches.estimator import match_error
from .privacy.noise import checked_cost
from .scheme import Scheme
from .vectors.estimator import union_variance
from .vectors.packing import packed_size
from .vectors.vector import BUCKET_CHOICES

_BUCKET_CHOICES = [2**n for n in range(6, 18)]  # the largest still fits a Kafka record
BEST = "best"
KIND_CHOICES = (*KINDS, vectors.KIND, BEST)
MAX_CELLS = 2**22  # a release then fits Kafka's default limit of 1 MB a record
_STREAM_KINDS = (OCCUPANCY.name, PRESAMPLED.name)
_AS_GOOD = 1.02  # an error this much larger is worth a smaller record
_FIELD_BYTES = 350
_EPSILON_CHOICES = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10]


@dataclass(frozen=True)
class Plan:
    """`error` is the expected relative RMS error. `warnings` say, in words, what to beware of.

    With snapshots `error` is over all of them, and `final_error` is the last one's. `record_bytes` is about the size of
    one release or share, and for a match of the partner's release. It is 0 for a count.
    """

    layout: Layout
    epsilon: float
    error: float
    warnings: tuple[str, ...]
    # A plan equals one that is made of the four fields above alone.
    kind: str = field(default="presampled", compare=False)
    final_error: float = field(default=0.0, compare=False)
    record_bytes: int = field(default=0, compare=False)


@dataclass(frozen=True)
class _Case:
    size: float
    streams: int
    snapshots: int
    kind: str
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
    With `kind="best"` it chooses the kind and the layout (unless that is given) with the least error.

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
    one_of("kind", kind, KIND_CHOICES)
    if publish == "match" and (streams > 1 or kind not in (*_STREAM_KINDS, BEST)):
        raise KorsketchError("a match is made with one occupancy or presampled release; drop streams, or change kind")
    if kind == vectors.KIND and publish != "sketch":
        raise KorsketchError(f"a vector is a release, and no {publish}; drop publish, or change kind")
    case = _Case(
        number("size", size, 1, 1e15),
        streams,
        checked_cost(1 if epsilon is None else epsilon, snapshots)[1],
        kind,
        one_of("publish", publish, PUBLISH_CHOICES),
        checked_honest(honest, streams) if publish == "share" else 0,
        0 if partner_size is None else number("partner_size", partner_size, 1, 1e15),
    )
    found = _planned(case, epsilon, error, layout)
    if 0 < case.partner_size < case.size:
        swapped = replace(case, size=case.partner_size, partner_size=case.size, kind=found.kind)
        ids = _judged(swapped, found.layout, found.epsilon).error * swapped.size
        advice = f"Yours is the larger set, so you should release, and they match: the error is then {ids:,.0f} ids."
        return replace(found, warnings=(*found.warnings, advice))
    return found


def _planned(case: _Case, epsilon: float | None, error: float | None, layout: Layout | None) -> Plan:
    size = max(case.size, case.partner_size)
    if error is None:
        if epsilon is None:
            raise KorsketchError("give epsilon to learn the error, or a wanted error to learn epsilon")
        if case.kind == BEST:
            return _best(case, layout, float(epsilon))
        return _judged(case, checked_layout(layout), float(epsilon))
    number("error", error, 1e-6, 1)
    layouts = [Layout(b) if case.kind == vectors.KIND else _layout_for(size, b) for b in _BUCKET_CHOICES]
    layouts = [checked_layout(layout)] if layout else layouts
    for choice in _EPSILON_CHOICES if epsilon is None else [epsilon]:
        if case.kind == BEST:
            plans = [_best(case, layout, float(choice))]
        else:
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


def _best(case: _Case, layout: Layout | None, epsilon: float) -> Plan:
    """Among what a stream can publish. Every layout holds 16 times the size. A vector is for merging with one other."""
    size, layouts = max(case.size, case.partner_size), []
    for buckets in (2**n for n in range(6, 21)):
        least = max(math.ceil(math.log2(size / buckets)), 0) + 4
        layouts += [Layout(buckets, n) for n in (least, least + 2, least + 4) if n <= min(32, MAX_CELLS // buckets)]
    layouts = [checked_layout(layout)] if layout else layouts or [Layout(MAX_CELLS // 32, 32)]
    kinds = {"count": [OCCUPANCY.name], "share": [PRESAMPLED.name]}.get(case.publish, _STREAM_KINDS)
    choices = [(kind, each) for kind in kinds for each in layouts]
    if case.publish == "sketch" and case.streams == 2:
        of_vectors = map(Layout, BUCKET_CHOICES)
        choices += [(vectors.KIND, each) for each in of_vectors if not layout or each == replace(layout, seed=0)]
    plans = [_judged(replace(case, kind=kind), layout or each, epsilon) for kind, each in choices]
    plans = [each for each in plans if not each.warnings] or plans
    enough = min(each.error for each in plans) * _AS_GOOD
    good = (each for each in plans if each.error <= enough)
    return min(good, key=lambda each: (each.record_bytes, cell_count(each.layout)))


class _Expected(NamedTuple):
    kind: str
    errors: tuple[float, float]  # over all snapshots, and of the last
    unclipped: float  # without the estimators' bounds on a union
    cure: str
    packed_bytes: int


def _judged(case: _Case, layout: Layout, epsilon: float) -> Plan:
    warnings, size = [], max(case.size, case.partner_size)
    if case.kind == vectors.KIND:
        found = _of_vectors(case, layout, epsilon)
    else:
        found = PUBLISH_CHOICES[case.publish](case, layout, epsilon)
        if size > capacity(Scheme(KINDS[found.kind], layout)) / 12:
            warnings.append(f"{size:,.0f} ids will saturate this layout; raise levels")
    if found.unclipped > DROWNED:
        warnings.append(f"The noise will drown this count. {found.cure}")
    record_bytes = found.packed_bytes and found.packed_bytes * 4 // 3 + _FIELD_BYTES
    return Plan(layout, epsilon, found.errors[0], tuple(warnings), found.kind, found.errors[1], record_bytes)


def _noises(case: _Case, epsilon: float) -> tuple[float, float]:
    """The variance of a count's draws: over all its snapshots, and of the last."""
    last = law_at(Fraction(epsilon), (case.snapshots, case.snapshots))
    return mean_variance(Fraction(epsilon), case.snapshots), last.variance


def _of_sketches(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    kind, size, k = KINDS[case.kind], case.size, case.streams
    kind.check_merge(k)
    # A fixed sample integrates over the errors. It has no part in any release.
    normals = np.random.default_rng(0).standard_normal((min(k, 16) + 1, 2000))
    whole, singles = kind.planned_estimates(Scheme(kind, layout), epsilon, case.snapshots, size, k, normals)
    singles = np.maximum(singles, 0)
    error = _rms(whole.clip(singles.max(axis=0), singles.mean(axis=0) * k) / size - 1)
    cure = (
        "If no one else must merge it, publish a count. Else raise epsilon, use fewer buckets, streams or snapshots, "
        "or count a longer window. Noise compounds in a merge, so a day is a stream of its own and not 24 hours merged."
    )
    if case.snapshots > 1 and k <= 2:
        cure = f'Snapshots drown a sketch: for a running figure of two partners, use kind = "vector". {cure}'
    return _Expected(kind.name, (error, error), _rms(whole / size - 1), cure, cell_count(layout) // 8)


def _of_vectors(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    vectors.check_merge(case.streams)
    buckets, k = vectors.scheme_of(layout).buckets, case.snapshots
    variances = [union_variance(buckets, epsilon, (n, k), case.size, case.streams) for n in range(1, k + 1)]
    error, last = (math.sqrt(each) / case.size for each in (sum(variances) / k, variances[-1]))
    # The last snapshot has the most counters. They span their ids' spread and their draws' tails.
    tails = 2 * math.log(buckets) * law_at(Fraction(epsilon), (k, k)).scale
    span = math.hypot(tails, 8 * math.sqrt(2 * case.size / (case.streams + 1) / buckets))
    cure = "Raise epsilon, or use fewer snapshots, or other buckets."
    return _Expected(vectors.KIND, (error, last), error, cure, packed_size(buckets, math.ceil(span).bit_length()))


def _of_a_count(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    """A union of counts is one more count, so `streams` makes no difference."""
    error, last = (
        count_error(Scheme(OCCUPANCY, layout), case.size, each) / case.size for each in _noises(case, epsilon)
    )
    return _Expected(OCCUPANCY.name, (error, last), error, "Raise epsilon, or use fewer snapshots.", 0)


def _of_shares(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    p = union_probability(epsilon, case.snapshots, case.honest, case.streams)
    error = math.sqrt(signal_of(Scheme(PRESAMPLED, layout), [p]).fixed_variance(case.size)) / case.size
    cure = "Raise epsilon or honest, or use fewer buckets or snapshots."
    return _Expected(PRESAMPLED.name, (error, error), error, cure, cell_count(layout) // 8)


def _of_a_match(case: _Case, layout: Layout, epsilon: float) -> _Expected:
    scheme = Scheme(KINDS[case.kind], layout)
    p = scheme.kind.flip_probability(epsilon)
    ids, last = (match_error(scheme, p, noise, case.size, case.partner_size) for noise in _noises(case, epsilon))
    cure = "Raise epsilon, or ask for a release of the occupancy kind with more buckets."
    unclipped = ids / min(case.size, case.partner_size)
    return _Expected(case.kind, (ids / case.size, last / case.size), unclipped, cure, cell_count(layout) // 8)


PUBLISH_CHOICES = {"sketch": _of_sketches, "count": _of_a_count, "match": _of_a_match, "share": _of_shares}


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
