"""What one window of a stream costs. The library states each cost beside its proof."""

from korsketch.internal import Loss, count_cost, exact

from ...config.model import Stream
from ...records.shards import Registration
from .registration import register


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


def window_cost(stream: Stream) -> Loss:
    if stream.publishing.membership:  # its registration would need the secret key
        return Loss.of(stream.scheme.kind.cost(stream.epsilon, 1))
    return registered_cost(register(stream, stream.start or 0))
