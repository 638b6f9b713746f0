"""Every metric of the worker. They are exact, so they are for the operator alone."""

from collections.abc import Callable, Mapping
from typing import Any

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric


def _family(
    kind: type[CounterMetricFamily] | type[GaugeMetricFamily], name: str, meaning: str, *labels: str
) -> Callable[[Mapping[Any, float]], Metric]:
    def with_values(values: Mapping[Any, float]) -> Metric:
        family = kind(f"korsketch_{name}", meaning, labels=labels)
        for key, value in values.items():
            family.add_metric([str(part) for part in key], value)
        return family

    return with_values


events = _family(CounterMetricFamily, "events", "Events read, by outcome", "stream", "outcome")
lost = _family(CounterMetricFamily, "lost_offsets", "Offsets that left an input topic unread", "topic")
lag = _family(GaugeMetricFamily, "lag_offsets", "Offsets not yet read", "topic", "partition")
snapshot_age = _family(GaugeMetricFamily, "snapshot_age_seconds", "Time since the last snapshot's as_of", "stream")
overdue = _family(GaugeMetricFamily, "snapshot_overdue_seconds", "Time since the next snapshot was due", "stream")
stream_waiting = _family(GaugeMetricFamily, "stream_waiting", "Whether it waits for what the log names", "stream")
windows_left = _family(GaugeMetricFamily, "budget_windows_left", "Windows that its budget still pays for", "stream")
epsilon_spent = _family(GaugeMetricFamily, "epsilon_spent", "The sum of epsilon over published windows", "stream")
total_spent = _family(GaugeMetricFamily, "privacy_epsilon_spent", "Of all streams, as [privacy] counts it")
total_limit = _family(GaugeMetricFamily, "privacy_epsilon_limit", "The epsilon of [privacy]")
past_bound = _family(GaugeMetricFamily, "past_bound_ratio", "The share of ids past groups_per_id", "stream")
group_loss = _family(
    GaugeMetricFamily, "group_loss_ratio", "The most ids that a group lost, over its interval", "stream"
)
waiting = _family(GaugeMetricFamily, "merges_waiting", "Snapshots of merges that lack a release")
ignored = _family(CounterMetricFamily, "ignored_releases", "Malformed or mismatched records of the sketches topic")
missing_shares = _family(
    GaugeMetricFamily, "missing_shares", "Recent rounds that wait for a partner", "merge", "partner"
)
