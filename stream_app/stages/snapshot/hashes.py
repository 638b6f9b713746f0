"""The hashes that the private log holds of one stream.

A backfill writes every window's hashes before the first can be published. So of later windows only the offsets are
kept, and their records are read again when their turn comes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from ...records.shards import Done, Ids, read_entry

# Given rising offsets of the stage's partition: each one, with its record's key and value. It may leave some out.
Reread = Callable[[list[int]], Iterable[tuple[int, bytes, bytes]]]


class HashStore:
    def __init__(self) -> None:
        self._panes: dict[int, dict[bytes, Ids]] = defaultdict(dict)
        self._put_off: dict[int, dict[bytes, tuple[int, int]]] = defaultdict(dict)  # by pane: offset and size
        self._sealed: dict[tuple[str, int], dict[bytes, Ids]] = defaultdict(dict)  # by seal and window start
        self._recalling: Iterator[tuple[int, bytes, bytes]] | None = None

    def add(self, key: bytes, record: Ids, offset: int | None = None) -> None:
        """With its offset, it is put off until `recall`."""
        if record.seal:
            self._sealed[record.seal, record.pane][key] = record
        elif offset is None:
            self._panes[record.pane][key] = record
        else:
            self._put_off[record.pane][key] = offset, len(record.hashes) + len(record.groups) + len(record.tokens)

    def discard(self, key: bytes) -> None:
        """It is put off no longer. Once a record has been deleted, compaction may keep it from being read again."""
        _, tag, *rest = key.split(b"/")
        if tag == b"ids" and (records := self._put_off.get(pane := int(rest[0]))):
            records.pop(key, None)
            if not records:
                del self._put_off[pane]

    def holds(self, as_of: int) -> bool:
        """Every record from before that time."""
        return min(self._put_off, default=as_of) >= as_of

    def put_off_bytes(self, as_of: int) -> int:
        return sum(size for pane, records in self._put_off.items() if pane < as_of for _, size in records.values())

    def recall(self, as_of: int, reread: Reread, ahead: int) -> Iterator[None]:
        """Reads those again, and so many bytes of later panes. If the caller stops at a step, the next call goes on."""
        if self._recalling is None and not self.holds(as_of):
            self._recalling = iter(reread(self._offsets(as_of, ahead)))
        for offset, key, value in self._recalling or ():
            if isinstance(record := read_entry(value), Ids) and self._is_put_off(record.pane, key, offset):
                self._panes[record.pane][key] = record
                self.discard(key)
            yield
        self._recalling = None

    def _is_put_off(self, pane: int, key: bytes, offset: int) -> bool:
        found = self._put_off.get(pane, {}).get(key)
        return found is not None and found[0] == offset

    def _offsets(self, as_of: int, ahead: int) -> list[int]:
        offsets = list[int]()
        for pane, records in sorted(self._put_off.items()):
            ahead -= sum(size for _, size in records.values()) if pane >= as_of else 0
            if pane >= as_of and ahead < 0:
                break
            offsets += (offset for offset, _ in records.values())
        return sorted(offsets)

    def forget(self, open_from: int, done: Done | None) -> Iterator[bytes]:
        """Gives the keys of the sealed windows that are done, and are a losing draft's or no longer needed."""
        for panes in (self._panes, self._put_off):
            for pane in [pane for pane in panes if pane < open_from]:
                del panes[pane]
        for seal, start in list(self._sealed):
            if done and start < done.as_of and seal not in done.seals:
                yield from self._sealed.pop((seal, start))

    def sealed_keys(self) -> Iterator[bytes]:
        return (key for records in self._sealed.values() for key in records)

    def clear(self) -> None:
        for each in (self._panes, self._put_off, self._sealed):
            each.clear()
        self._recalling = None

    def window(self, start: int, as_of: int, reading: int) -> list[Ids]:
        assert self.holds(as_of)
        some = (record for pane, records in self._panes.items() if start <= pane < as_of for record in records.values())
        return [record for record in some if record.reading == reading and record.after < as_of]

    def sealed(self, seal: str) -> list[Ids]:
        return [record for (own, _), records in self._sealed.items() if own == seal for record in records.values()]
