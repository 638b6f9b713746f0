"""The three ways from a window's raw sketch to a public record. Every call spends privacy."""

import hashlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

from korsketch.internal import RawSketches

from ...arrays import Packed
from ...config.model import Stream
from ...records.shards import Registration, Sums
from ...records.sketches import CountRecord, Published, ShareRecord, Snapshot, Span


class DueSnapshot(NamedTuple):
    """A snapshot that is to be drafted."""

    span: Span
    number: int  # in its window, from 1
    snapshots: int  # of its window
    sketches: Iterator[Packed]
    sums: tuple[Sums, ...]  # from the snapshot before


Publisher = Callable[[DueSnapshot], tuple[Published, tuple[Sums, ...]]]


def publisher_of(first: Registration, stream: Stream | None) -> Publisher | None:
    """None if this worker lacks the secret key."""
    return {"sketch": _releasing, "count": _counting, "share": _sharing}[first.publish](first, stream)


def _releasing(first: Registration, _: Stream | None) -> Publisher:
    def publish(due: DueSnapshot) -> tuple[Published, tuple[Sums, ...]]:
        # Snapshots of one window share coins, and so their source.
        source = hashlib.sha256(f"{first.token}/{due.span.window_start}".encode()).hexdigest()[:32]
        release = RawSketches(first.scheme).release(next(due.sketches), first.epsilon, due.snapshots, source)
        return Snapshot(first.stream, due.span, release, first.version), ()

    return publish


def _counting(first: Registration, _: Stream | None) -> Publisher:
    """Groups have their own sketches and draws. So an id in n of them spends n times one group's ε."""
    raw, epsilon = RawSketches(first.scheme), Fraction(first.epsilon) / first.groups_per_id

    def publish(due: DueSnapshot) -> tuple[Published, tuple[Sums, ...]]:
        place, earlier = (due.number, due.snapshots), due.sums or [()] * (len(first.groups) or 1)
        pairs = [raw.count(packed, epsilon, place, sums) for packed, sums in zip(due.sketches, earlier, strict=True)]
        counts, sums = zip(*pairs, strict=True)
        return CountRecord(first.stream, due.span, first.epsilon, first.groups, counts), sums

    return publish


def _sharing(first: Registration, stream: Stream | None) -> Publisher | None:
    membership = stream.publishing.membership if stream else None
    if membership is None or (membership.terms.digest.hex(), membership.partner) != (first.alliance, first.partner):
        return None

    def publish(due: DueSnapshot) -> tuple[Published, tuple[Sums, ...]]:
        round = tuple(due.span.fields().values())
        share = RawSketches(first.scheme).share(
            next(due.sketches), membership.terms, membership.key, round, due.snapshots, first.stream
        )
        return ShareRecord(first.stream, due.span, share), ()

    return publish
