"""What a way to publish is given for a draft, and what it gives."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from korsketch import Release
from korsketch.internal import exact

from ..arrays import Hashes, Ints, Packed
from ..records.sketches import Published, Span
from ..windows.schedule import Schedule


class Due(Protocol):
    """A snapshot that is to be drafted, as the private log has it."""

    stream: str
    version: int
    schedule: Schedule
    span: Span
    place: tuple[int, int]  # its number in its window, from 1, and how many that has
    sums: Ints  # of the draws, from the snapshot before
    source: str  # the same in all snapshots of its window, which share coins or draws

    def sketches(self) -> Iterator[Packed]:
        """One for each group, or one in all."""

    @property
    def window(self) -> exact.WindowEntries: ...

    def names(self, keys: set[int]) -> Mapping[int, str]:
        """Of discovered groups."""

    def sealed_windows(self) -> Iterator[tuple[Hashes, Hashes]]:
        """The new ids and the others, sorted, of the windows that earlier drafts sealed. The oldest comes first."""

    def sealed_release(self) -> Release | None:
        """The one that its window's first draft sealed."""

    def partners_release(self, wait: int) -> tuple[bool, Release | None]:
        """Whether the wait for it is over, and the release on the sketches topic."""


class SealedWindow(NamedTuple):
    new: Hashes
    others: Hashes
    kept: int  # windows, with this one, that the next needs


class Noised(NamedTuple):
    """Only a draft that gives one has spent privacy."""

    record: Published
    sums: Ints | None = None
    seal: SealedWindow | Release | None = None  # for later drafts, whatever becomes of the input
