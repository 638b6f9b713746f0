"""From an exact count's hashes to a public record. Every call that gives one spends privacy."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from korsketch.internal import exact

from ...arrays import Hashes
from ...config.model import Stream
from ...records.ids import entries_of, names_in, to_records
from ...records.shards import Ids, Overflow, Registration, unique_name
from ...records.sketches import MAX_GROUPS, Cohorts, ExactRecord, Published
from ..agreements.costs import interval_width
from .due import DueSnapshot, Outcome, PastBound, listed


def _past_bound(window: exact.Window, record: Published) -> PastBound:
    assert isinstance(record, ExactRecord)
    key, lost = window.worst_loss
    group = next((name for name in record.groups if exact.group_key(name) == key), None) if lost else None
    return PastBound(
        window.past_bound / max(window.ids, 1), group, lost, lost / interval_width(record.law.variance**0.5)
    )


class ExactPublisher:
    def __init__(self, first: Registration, stream: Stream | None) -> None:
        self._first, self._stream = first, stream
        self._record = partial(ExactRecord, first.stream, epsilon=first.epsilon, scheme=first.scheme)

    def __call__(self, due: DueSnapshot) -> Outcome | Overflow:
        first, span, has_groups = self._first, due.span, bool(self._first.by)
        records = due.hashes()
        window = exact.Window(
            [
                (entries_of((each for each in records if each.member == member), has_groups), bound)
                for member, bound in enumerate(first.bounds or [first.groups_per_id])
            ]
        )
        if self._stream and (settings := self._stream.publishing.exact) and window.ids > settings.max_ids:
            at = due.ledger.schedule.step_start(span.as_of - 1)
            return Overflow(
                version=first.version, stream=first.stream, token=unique_name(), at=at, max_ids=settings.max_ids
            )
        if first.cohorts:
            return self._cohorts(due, window.entries.ids)
        outcome = self._discovered(due, window, records, first.delta) if first.delta else self._listed(due, window)
        return outcome._replace(past_bound=_past_bound(window, outcome.record) if has_groups else None)

    def _listed(self, due: DueSnapshot, window: exact.Window) -> Outcome:
        statistic = exact.Distinct(self._first.groups, self._first.groups_per_id)
        counts, law, sums = statistic.noised(statistic.sizes(window), self._first.epsilon, due.place, due.sums)
        return Outcome(
            self._record(due.span, law=law, groups=statistic.groups, ids=tuple(counts.tolist())), listed(sums)
        )

    def _discovered(self, due: DueSnapshot, window: exact.Window, records: Sequence[Ids], delta: float) -> Outcome:
        discovery = exact.Discovery(self._first.epsilon, delta, self._first.groups_per_id)
        found = dict(discovery.selected(window, partial(names_in, records), MAX_GROUPS))
        groups, ids = tuple(found), tuple(found.values())
        return Outcome(self._record(due.span, law=discovery.law, groups=groups, ids=ids, delta=delta))

    def _cohorts(self, due: DueSnapshot, ids: Hashes) -> Outcome:
        """It seals the window as it counts it. So later windows know it whatever comes late, and without the input."""
        first, schedule, span = self._first, due.ledger.schedule, due.span
        sizes, is_new = exact.Cohorts.sizes(ids, self._earlier(due))
        counts, law, _ = exact.Cohorts().noised(sizes, first.epsilon)
        number = schedule.number(span.as_of)
        cohorts = Cohorts(tuple(schedule.window(n)[0] for n in range(number - len(due.seals), number)), first.cohorts)
        record = self._record(span, law=law, groups=(), ids=tuple(counts.tolist()), cohorts=cohorts)
        if self._stream and span.as_of >= self._stream.last_snapshot(schedule):
            return Outcome(record)  # no later window needs any
        like = Ids(
            version=first.version,
            stream=first.stream,
            pane=span.window_start,
            writer="",
            hashes=b"",
            seal=unique_name(),
        )
        sealed = [
            *to_records(like, exact.Entries(ids[~is_new])),
            *to_records(replace(like, are_new=True), exact.Entries(ids[is_new])),
        ]
        return Outcome(record, seals=(*due.seals, like.seal)[-first.cohorts :], sealed=sealed)

    def _earlier(self, due: DueSnapshot) -> Iterator[tuple[Hashes, Hashes]]:
        for records in map(due.ledger.hashes.sealed, due.seals):
            new, others = (entries_of((r for r in records if r.are_new == side), False).ids for side in (True, False))
            yield np.sort(new), np.sort(others)
