"""The ways from a window's raw sketch to a public record. Every call spends privacy."""

import hashlib
import logging
from collections.abc import Callable

from korsketch import KorsketchError
from korsketch.internal import RawSketches

from ...config.model import Stream
from ...records.shards import Registration
from ...records.sketches import CountRecord, MatchRecord, ShareRecord, Snapshot
from ...windows.times import rfc3339
from .due import DueSnapshot, Outcome, Publisher, listed
from .exact import ExactPublisher
from .shelf import ReleaseShelf

log = logging.getLogger(__name__)


def publisher_of(first: Registration, stream: Stream | None, shelf: ReleaseShelf) -> Publisher | None:
    """None if this worker lacks the secret key, or does not know where the release to match is."""
    if first.is_exact:
        return ExactPublisher(first, stream)
    if first.matches:
        return _matching(first, stream, shelf)
    return _PUBLISHERS[first.publish](first, stream)


def _releasing(first: Registration, _: Stream | None) -> Publisher:
    def publish(due: DueSnapshot) -> Outcome:
        # Snapshots of one window share coins, and so their source.
        source = hashlib.sha256(f"{first.token}/{due.span.window_start}".encode()).hexdigest()[:32]
        release = RawSketches(first.scheme).release(next(due.sketches()), first.epsilon, due.place[1], source)
        return Outcome(Snapshot(first.stream, due.span, release, first.version))

    return publish


def _counting(first: Registration, _: Stream | None, is_unmatched: bool = False) -> Callable[[DueSnapshot], Outcome]:
    def publish(due: DueSnapshot) -> Outcome:
        raw = RawSketches(first.scheme)
        counts, sums = raw.count(due.sketches(), first.epsilon, due.place, due.sums, first.groups_per_id)
        record = CountRecord(
            first.stream, due.span, first.epsilon, first.groups, tuple(counts), first.version, is_unmatched
        )
        return Outcome(record, listed(sums))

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
                is_over, found = shelf.take(
                    first.stream, due.span, due.ledger.completed(due.span.as_of) + matching.wait
                )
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
            return _counting(first, stream, is_unmatched=True)(due)
        (match,), _ = RawSketches(first.scheme).match(due.sketches(), release, first.epsilon, due.place, (), 1)
        return Outcome(MatchRecord(first.stream, due.span, match))

    return publish


def _sharing(first: Registration, stream: Stream | None) -> Publisher | None:
    membership = stream.publishing.membership if stream else None
    if membership is None or (membership.terms.digest.hex(), membership.partner) != (first.alliance, first.partner):
        return None

    def publish(due: DueSnapshot) -> Outcome:
        round = tuple(due.span.fields().values())
        share = RawSketches(first.scheme).share(
            next(due.sketches()), membership.terms, membership.key, round, due.place[1], first.stream
        )
        return Outcome(ShareRecord(first.stream, due.span, share))

    return publish


_PUBLISHERS: dict[str, Callable[[Registration, Stream | None], Publisher | None]] = {
    "sketch": _releasing,
    "count": _counting,
    "share": _sharing,
}
