"""The figures that published records give."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from msgspec import UNSET, structs

from korsketch import Estimate, Release, Share, overlap, union
from korsketch.internal import count_figures, exact, matches, release, shares

from ...records.estimates import EARLY, UNMATCHED, Figure
from ...records.sketches import CountRecord, ExactRecord, MatchRecord, Span
from ...windows.times import rfc3339


def figures(
    name: str,
    estimates: dict[str, Estimate],
    span: Span | None,
    epsilons: Iterable[float],
    version: int,
    group: str = "",
) -> list[Figure]:
    times: dict[str, Any] = span.fields() if span else {}
    epsilon = round(math.fsum(epsilons), 12)  # the cost to an id that is in all
    return [
        # Rounding hides the last digits, in which processors differ, so that a repeat is the same bytes.
        Figure(
            version=version,
            name=name,
            quantity=quantity,
            **times,
            value=round(found.value, 1),
            low=round(found.low, 1),
            high=round(found.high, 1),
            confidence=found.confidence,
            epsilon=epsilon,
            saturated=found.saturated,
            group=group or UNSET,
            warning=found.warning or UNSET,
            unclamped=UNSET if found.unclamped in (None, found.value) else found.unclamped or 0.0,
        )
        for quantity, found in estimates.items()
    ]


def of_releases(name: str, releases: Sequence[Release], span: Span | None, version: int = 1) -> list[Figure]:
    """One release's count, the overlap of two, or the union of more."""
    if len(releases) == 2:
        estimates = vars(overlap(*releases))
    else:
        estimates = {"distinct" if len(releases) == 1 else "union": union(releases)}
    version = max(version, release.noisy_of(releases[0]).scheme.version)
    return figures(name, estimates, span, (each.epsilon for each in releases), version)


def of_counts(name: str, records: Sequence[CountRecord]) -> list[Figure]:
    """One stream's counts; or a merge's members' and then their union's."""
    found, last, epsilons = [], records[-1], [record.epsilon for record in records]
    for group, *members, whole in zip(last.groups or [""], *(record.counts for record in records), strict=True):
        estimates = count_figures(members, whole)
        if last.is_unmatched:
            estimates = {quantity: replace(each, warning=UNMATCHED) for quantity, each in estimates.items()}
        found += figures(name, estimates, last.span, epsilons, last.version, group)
    return found


def of_exact(name: str, records: Sequence[ExactRecord]) -> list[Figure]:
    """As `of_counts`."""
    last, found = records[-1], list[Figure]()
    make = partial(figures, name, span=last.span, epsilons=[record.epsilon for record in records], version=last.version)
    if last.cohorts:
        estimates, retained = exact.Cohorts.figures(last.ids, last.law)
        if len(retained) < last.cohorts.wanted:
            estimates |= {each: replace(estimates[each], warning=EARLY) for each in ("new", "returning")}
        for start, each in zip(last.cohorts.starts, retained, strict=True):
            found += [structs.replace(figure, cohort=rfc3339(start)) for figure in make({"retained": each})]
        return make(estimates) + found
    groups = last.groups if last.delta else last.groups or [""]
    for group, *counts in zip(groups, *(record.counts for record in records), strict=True):
        found += make(exact.Distinct.figures(counts), group=group)
    return [structs.replace(figure, delta=last.delta) for figure in found] if last.delta else found


def of_match(name: str, match: matches.NoisyMatch, span: Span | None) -> list[Figure]:
    ours, five = matches.estimate_match(match)
    return figures(name, {"distinct": ours} | vars(five), span, [match.epsilon], MatchRecord.version)


def of_shares(name: str, given: Sequence[Share], span: Span | None) -> list[Figure]:
    return figures(name, {"union": union(given)}, span, [shares.masked_of(given[0]).terms.epsilon], 2)
