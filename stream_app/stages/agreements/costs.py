"""What one window of a stream costs, and how far off its figures are. The library states each cost beside its proof."""

import math
from functools import lru_cache
from typing import Any

from korsketch import Plan, plan
from korsketch.internal import Loss, count_cost, exact

from ...config.model import Stream
from ...records.shards import Registration

_SIZES = (1000, 100_000)


def registered_cost(first: Registration) -> Loss:
    """A window with fewer snapshots has larger draws, so the shortest counts."""
    epsilon, snapshots, bound = first.epsilon, first.windows.fewest_snapshots, first.groups_per_id
    if first.delta:
        return Loss.of(exact.Discovery(epsilon, first.delta, bound).cost, first.delta)
    if first.is_exact:
        statistic = exact.Cohorts() if first.cohorts else exact.Distinct(first.groups, bound)
        return Loss.of(statistic.cost(epsilon, snapshots))
    if first.publish == "count":
        return Loss.of(count_cost(epsilon, snapshots, len(first.groups) or 1, bound))
    return Loss.of(first.scheme.kind.cost(epsilon, snapshots))


def interval_width(error: float) -> float:
    """Of a count with that RMS error: a little under its 95% interval's, and at least half an id."""
    return max(4 * error, 0.5)


def exact_error(stream: Stream, epsilon: float) -> float:
    settings, bound = stream.publishing.exact, stream.publishing.groups_per_id
    if settings and settings.delta:
        return math.sqrt(exact.Discovery(epsilon, settings.delta, bound).law.variance)
    statistic = exact.Cohorts() if settings and settings.cohorts else exact.Distinct(stream.source.groups, bound)
    return statistic.error(epsilon, stream.windows.snapshots)


def expected_error(stream: Stream, epsilon: float | None = None, publish: str | None = None) -> str:
    """In words. It may be asked for another epsilon, or another way to publish."""
    epsilon, bound = epsilon or stream.epsilon, stream.publishing.groups_per_id
    if settings := stream.publishing.exact:
        error = exact_error(stream, epsilon)
        whole = f" for new and retained, and {error * (settings.cohorts + 2) ** 0.5:,.1f} for distinct"
        return f"{error:,.1f} ids" + whole * bool(settings.cohorts)
    case = {"snapshots": stream.windows.snapshots, "kind": stream.scheme.kind.name, "layout": stream.scheme.layout}
    return planned_error(epsilon=epsilon / bound, publish=publish or stream.publishing.publish, **case)


@lru_cache(maxsize=1024)  # a file's streams are often alike
def plan_for(size: int, **case: Any) -> Plan:
    return plan(size, **case)


def planned_error(**case: Any) -> str:
    return ", ".join(f"{plan_for(size, **case).error:.1%} at {size:,} ids" for size in _SIZES)
