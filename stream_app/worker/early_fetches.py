"""Fetches that no probe covers yet. They are put by, so that a partition that is up to date holds up no other."""

from collections import deque
from collections.abc import Callable, Iterator

from ..kafka.fetch import Fetch
from ..records.commits import Partition
from ..windows.times import SECOND

_PATIENCE = 3 * SECOND  # then Kafka is away, or the log has changed
_MAX_BYTES = 32 * 2**20  # about what a worker can read between two probes
_BYTES_OF_A_BATCH = 500  # in Python's objects


class EarlyFetches:
    def __init__(self, covered: Callable[[Partition], int]) -> None:
        self._covered, self._bytes = covered, 0
        self._queues: dict[Partition, deque[tuple[Fetch, int, int]]] = {}  # each with its bytes, and when it came

    @property
    def is_full(self) -> bool:
        return self._bytes > _MAX_BYTES

    def _is_early(self, fetch: Fetch) -> bool:
        return bool(fetch.batches) and fetch.end > self._covered(fetch.partition)

    def put_by(self, fetch: Fetch, time: int) -> bool:
        """Whether it must wait, for a probe or behind an earlier fetch of its partition."""
        if not (self._queues.get(fetch.partition) or self._is_early(fetch)):
            return False
        size = sum(batch.length + _BYTES_OF_A_BATCH for batch in fetch.batches or ())
        self._queues.setdefault(fetch.partition, deque()).append((fetch, size, time))
        self._bytes += size
        return True

    def due(self, time: int) -> Iterator[Fetch]:
        """Gives up what is now covered, or has waited too long. More may be put by meanwhile."""
        for queue in list(self._queues.values()):
            while queue and (not self._is_early(queue[0][0]) or abs(time - queue[0][2]) > _PATIENCE):
                fetch, size, _ = queue.popleft()
                self._bytes -= size
                yield fetch
            if queue and (fetch := queue[0][0]).start < (covered := self._covered(fetch.partition)):
                # Under load, most probes end inside a fetch. Its pane would else wait for the next probe.
                first, rest = fetch.cut(covered)
                if first.end > first.start:
                    queue[0] = (rest, *queue[0][1:])
                    yield first

    def clear(self) -> None:
        for queue in self._queues.values():
            queue.clear()
        self._bytes = 0
