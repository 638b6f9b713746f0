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

    def add(self, key: bytes, record: Ids, offset: int | None = None) -> None:
        """With its offset, it is put off until `recall`."""
        if record.seal:
            self._sealed[record.seal, record.pane][key] = record
        elif offset is None:
            self._panes[record.pane][key] = record
        else:
            self._put_off[record.pane][key] = offset, len(record.hashes) + len(record.groups) + len(record.tokens)

    def discard(self, key: bytes) -> None:
        """That record has been deleted. If it was put off, compaction may keep it from ever being read again."""
        _, tag, *rest = key.split(b"/")
        if tag == b"ids" and (records := self._put_off.get(pane := int(rest[0]))):
            records.pop(key, None)
            if not records:
                del self._put_off[pane]

    def recall(self, as_of: int, reread: Reread, ahead: int) -> bool:
        """Whether it now has every record from before that time. It takes so many bytes of later panes along."""
        if min(self._put_off, default=as_of) >= as_of:
            return True
        wanted: dict[tuple[int, bytes], int] = {}
        for pane in sorted(self._put_off):
            ahead -= sum(size for _, size in self._put_off[pane].values()) if pane >= as_of else 0
            if pane >= as_of and ahead < 0:
                break
            wanted |= {(offset, key): pane for key, (offset, _) in self._put_off[pane].items()}
        for offset, key, value in reread(sorted(offset for offset, _ in wanted)):
            if (offset, key) in wanted and isinstance(record := read_entry(value), Ids):
                self._panes[pane := wanted.pop((offset, key))][key] = record
                del self._put_off[pane][key]
                if not self._put_off[pane]:
                    del self._put_off[pane]
        return min(self._put_off, default=as_of) >= as_of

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

    def window(self, start: int, as_of: int, reading: int) -> list[Ids]:
        assert min(self._put_off, default=as_of) >= as_of
        some = (record for pane, records in self._panes.items() if start <= pane < as_of for record in records.values())
        return [record for record in some if record.reading == reading and record.after < as_of]

    def sealed(self, seal: str) -> list[Ids]:
        return [record for (own, _), records in self._sealed.items() if own == seal for record in records.values()]
