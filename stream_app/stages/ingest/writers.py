"""What ingest asks of the writer of a stream's state, whether that is sketches or hashes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from ...arrays import Hashes, Ints
from ...records.shards import Ids, Shard


class Occurrences(NamedTuple):
    times: Ints  # each in the pane that it is to join
    hashes: Hashes
    groups: Ints | None
    names: Mapping[int, str]  # of discovered groups
    member: int  # of a merge, by its place
    tokens: Hashes | None = None  # for frequency

    def take(self, rows: Ints) -> Self:
        groups = None if self.groups is None else self.groups[rows]
        tokens = None if self.tokens is None else self.tokens[rows]
        return self._replace(times=self.times[rows], hashes=self.hashes[rows], groups=groups, tokens=tokens)


class Writer(Protocol):
    waiting_bytes: int  # until the next fold
    folded_bytes: int
    overflow: int  # from this time on, it has dropped what it was given

    def add(self, found: Occurrences, after: int = 0) -> None:
        """With `after`, they are late, and join only the rolling windows that end later."""

    def fold(self) -> None: ...

    def take_changed(self, through: int) -> Sequence[Shard | Ids]:
        """What has changed. It may then forget what no event can reach, as all is complete through that time."""

    def start_afresh(self) -> None:
        """Frees its memory, after all has been taken."""
