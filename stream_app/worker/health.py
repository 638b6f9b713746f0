"""Tells when a role makes no progress."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager

from ..records.commits import Partition
from ..windows.times import SECOND, now

STALLED_AFTER = 15 * SECOND


class Waits:
    """What something is waiting for, and since when."""

    def __init__(self) -> None:
        self._open: dict[Hashable, tuple[int, str]] = {}
        self._behind: dict[Partition, int] = {}

    def begin(self, key: Hashable, what: str) -> None:
        self._open.setdefault(key, (now(), what))

    def end(self, key: Hashable) -> None:
        self._open.pop(key, None)

    def has(self, key: Hashable) -> bool:
        return key in self._open

    @contextmanager
    def during(self, what: str) -> Iterator[None]:
        self.begin(key := object(), what)
        try:
            yield
        finally:
            self.end(key)

    def compare(self, positions: Mapping[Partition, int], ends: Mapping[Partition, int]) -> None:
        """A partition is waited for while it stays short of its end, or has none as it has no leader."""
        before, self._behind = self._behind, {p: at for p, at in positions.items() if at < ends.get(p, at + 1)}
        for partition, position in before.items():
            if self._behind.get(partition) != position:
                self.end(partition)
        for partition in self._behind:
            self.begin(partition, "{} partition {}".format(*partition))

    def overdue(self) -> str | None:
        since, what = min(self._open.copy().values(), default=(now(), ""))
        return what if now() - since > STALLED_AFTER else None
