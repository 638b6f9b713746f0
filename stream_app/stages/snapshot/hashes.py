"""The hashes that the private log holds of one stream."""

from collections import defaultdict
from collections.abc import Iterator

from ...records.shards import Done, Ids


class HashStore:
    def __init__(self) -> None:
        self._panes: dict[int, dict[bytes, Ids]] = defaultdict(dict)
        self._sealed: dict[tuple[str, int], dict[bytes, Ids]] = defaultdict(dict)  # by seal and window start

    def add(self, key: bytes, record: Ids) -> None:
        (self._sealed[record.seal, record.pane] if record.seal else self._panes[record.pane])[key] = record

    def forget(self, open_from: int, done: Done | None) -> Iterator[bytes]:
        """Gives the keys of the sealed windows that are done, and are a losing draft's or no longer needed."""
        for pane in [pane for pane in self._panes if pane < open_from]:
            del self._panes[pane]
        for seal, start in list(self._sealed):
            if done and start < done.as_of and seal not in done.seals:
                yield from self._sealed.pop((seal, start))

    def sealed_keys(self) -> Iterator[bytes]:
        return (key for records in self._sealed.values() for key in records)

    def clear(self) -> None:
        self._panes.clear()
        self._sealed.clear()

    def window(self, start: int, as_of: int, reading: int) -> list[Ids]:
        some = (record for pane, records in self._panes.items() if start <= pane < as_of for record in records.values())
        return [record for record in some if record.reading == reading and record.after < as_of]

    def sealed(self, seal: str) -> list[Ids]:
        return [record for (own, _), records in self._sealed.items() if own == seal for record in records.values()]
