"""Events that are already in memory, one object each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .values import Values


class LocalEvent(NamedTuple):
    offset: int
    timestamp: int
    value: bytes | None
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class LocalEvents:
    def __init__(self, events: Sequence[LocalEvent]) -> None:
        self._events = events
        self.offsets = np.array([event.offset for event in events], np.int64)
        self.timestamps = np.array([event.timestamp for event in events], np.int64)
        self.keys, self.values = Values.of([e.key for e in events]), Values.of([e.value for e in events])

    def header(self, name: str) -> list[bytes | None]:
        return [dict(event.headers).get(name) for event in self._events]
