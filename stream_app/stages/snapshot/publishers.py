"""The ways from a window's raw sketch to a public record. Every call spends privacy."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from korsketch import KorsketchError
from korsketch.internal import RawSketches

from ...arrays import Packed
from ...config.model import Stream
from ...records.shards import Registration, Sums
from ...records.sketches import CountRecord, MatchRecord, Published, ShareRecord, Snapshot, Span
from ...windows.times import rfc3339
from .shelf import ReleaseShelf

log = logging.getLogger(__name__)


class DueSnapshot(NamedTuple):
    """A snapshot that is to be drafted."""

    span: Span
    number: int  # in its window, from 1
    snapshots: int  # of its window
    sketches: Iterator[Packed]
    sums: tuple[Sums, ...]  # from the snapshot before
    completed: Callable[[], int]  # when its last mark was written


Outcome = tuple[Published, tuple[Sums, ...]]
Publisher = Callable[[DueSnapshot], Outcome | None]  # None while it waits, and then it has spent nothing


def publisher_of(first: Registration, stream: Stream | None, shelf: ReleaseShelf) -> Publisher | None:
    """None if this worker lacks the secret key, or does not know where the release to match is."""
    if first.matches:
        return _matching(first, stream, shelf)
    return _PUBLISHERS[first.publish](first, stream)


def _releasing(first: Registration, _: Stream | None) -> Publisher:
    def publish(due: DueSnapshot) -> Outcome:
        # Snapshots of one window share coins, and so their source.
        source = hashlib.sha256(f"{first.token}/{due.span.window_start}".encode()).hexdigest()[:32]
        release = RawSketches(first.scheme).release(next(due.sketches), first.epsilon, due.snapshots, source)
        return Snapshot(first.stream, due.span, release, first.version), ()

    return publish


def _counting(first: Registration, _: Stream | None) -> Callable[[DueSnapshot], tuple[CountRecord, tuple[Sums, ...]]]:
    """Groups have their own sketches and draws. So an id in n of them spends n times one group's ε."""
    raw, epsilon = RawSketches(first.scheme), Fraction(first.epsilon) / first.groups_per_id

    def publish(due: DueSnapshot) -> tuple[CountRecord, tuple[Sums, ...]]:
        place, earlier = (due.number, due.snapshots), due.sums or [()] * (len(first.groups) or 1)
        pairs = [raw.count(packed, epsilon, place, sums) for packed, sums in zip(due.sketches, earlier, strict=True)]
        counts, sums = zip(*pairs, strict=True)
        return CountRecord(first.stream, due.span, first.epsilon, first.groups, counts, first.version), sums

    return publish


def _matching(first: Registration, stream: Stream | None, shelf: ReleaseShelf) -> Publisher | None:
    """A match or a plain count, at the same ε. Workers may differ in which they draft, and the first draft wins."""
    if stream is None or (matching := stream.publishing.matching) is None:
        return None

    def publish(due: DueSnapshot) -> Outcome | None:
        try:
            if matching.file:
                release = matching.read_file(first.scheme)
            else:
                is_over, found = shelf.take(first.stream, due.span, due.completed() + matching.wait)
                if not is_over:
                    return None
                if found is None:
                    raise KorsketchError(
                        f"{matching} had no release of it that fits within match_wait; check that stream's name, "
                        "windows and layout, and sketches_topic"
                    )
                release = found
        except KorsketchError as error:
            when = rfc3339(due.span.as_of)
            log.warning("streams.%s: the window that ends at %s gets a plain count: %s", first.stream, when, error)
            return replace(_counting(first, stream)(due)[0], is_unmatched=True), ()
        match = RawSketches(first.scheme).match(next(due.sketches), release, first.epsilon)
        return MatchRecord(first.stream, due.span, match), ()

    return publish


def _sharing(first: Registration, stream: Stream | None) -> Publisher | None:
    membership = stream.publishing.membership if stream else None
    if membership is None or (membership.terms.digest.hex(), membership.partner) != (first.alliance, first.partner):
        return None

    def publish(due: DueSnapshot) -> Outcome:
        round = tuple(due.span.fields().values())
        share = RawSketches(first.scheme).share(
            next(due.sketches), membership.terms, membership.key, round, due.snapshots, first.stream
        )
        return ShareRecord(first.stream, due.span, share), ()

    return publish


_PUBLISHERS: dict[str, Callable[[Registration, Stream | None], Publisher | None]] = {
    "sketch": _releasing,
    "count": _counting,
    "share": _sharing,
}
