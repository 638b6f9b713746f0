"""What a publisher is given, and what it gives."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from korsketch.internal import brief

from ...arrays import Ints, Packed
from ...records.shards import Ids, Overflow, Sums
from ...records.sketches import Published, Span
from .ledger import Ledger


class DueSnapshot(NamedTuple):
    """A snapshot that is to be drafted."""

    ledger: Ledger
    span: Span
    reading: int
    revision: int  # of the filters, at the snapshot's end; 0 to take what any filters passed
    place: tuple[int, int]  # its number in its window, from 1, and how many that has
    sums: tuple[Sums, ...]  # these two are from the snapshot before
    seals: tuple[str, ...]

    def sketches(self) -> Iterator[Packed]:
        return self.ledger.raw_sketches(self.span.as_of, self.reading, self.revision)

    def hashes(self) -> list[Ids]:
        found = self.ledger.hashes.window(self.span.window_start, self.span.as_of, self.reading)
        return [each for each in found if not self.revision or self.ledger.is_current(each)]


class PastBound(NamedTuple):
    """What groups_per_id has cost a snapshot. Writers drop some of that unseen, so these are lower bounds."""

    share: float  # of the ids, that are missing from some group
    group: str | None  # the one that has lost most, if its name is public
    lost: int
    widths: float  # that loss, over the width of its interval

    def warning(self, stream: str) -> str | None:
        which = f"the group {brief(self.group)}" if self.group else "a group"
        return (
            f"streams.{stream}: {which} reads at least {self.lost:,} low, which is more than its interval is wide, as "
            "its ids are in more groups than groups_per_id; raise that, under a new name if it is deployed"
        ) * (self.widths > 1) or None


class Outcome(NamedTuple):
    record: Published
    sums: tuple[Sums, ...] = ()
    seals: tuple[str, ...] = ()
    sealed: Sequence[Ids] = ()  # to be written before the draft
    past_bound: PastBound | None = None


def listed(sums: Ints) -> tuple[Sums, ...]:
    return tuple(map(tuple, sums.tolist()))


# It gives None while it waits. Only an Outcome has spent privacy.
Publisher = Callable[[DueSnapshot], Outcome | Overflow | None]
