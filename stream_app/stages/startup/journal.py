"""The private log, as the history of every stream that the prefix has had."""

from collections import defaultdict
from collections.abc import Iterable

from ...config.model import Config
from ...records.commits import Partition
from ...records.shards import SHARD_PARTITIONS, AnyEntry, Done, Registration, entry_record, read_entry
from ..agreements.history import StreamHistory
from ..agreements.registration import check_unchanged
from ..logs import Log

_IDS = (b"shard/", b"ids/")
_STATE = (*_IDS, b"release/", b"mark/", b"draft/", b"done/")


class Journal:
    """Every call blocks, and may be made again after a failure. A dry one writes to its histories alone."""

    def __init__(self, log: Log, config: Config, is_dry: bool = False) -> None:
        self.log, self.config, self.is_dry = log, config, is_dry
        self.histories: dict[str, StreamHistory] = {}
        self.state: dict[str, set[bytes]] = defaultdict(set)  # by stream, the keys that can be deleted, and are not
        self.last_dones: dict[str, Done] = {}
        self._positions = {Partition(config.topics.shards, number): 0 for number in range(SHARD_PARTITIONS)}

    def read(self) -> None:
        """Reads on to the end of the log. Refuses a stream whose settings have changed since its registration."""
        if self.is_dry and not self.log.partitions([self.config.topics.shards]):
            return
        for partition, position in self._positions.items():
            for record in self.log.read(partition, position):
                self._take(record.key or b"", record.value, record.timestamp)
                self._positions[partition] = record.offset + 1

    def _take(self, key: bytes, value: bytes | None, time: int) -> None:
        stream, _, rest = key.partition(b"/")
        history = self.histories.get(name := stream.decode(errors="replace"))
        if rest.startswith(_STATE):
            (self.state[name].add if value else self.state[name].discard)(key)
        if value and history and not (rest.startswith(_IDS) and history.has_counted):
            history.read(entry := read_entry(value))
            if isinstance(entry, Done) and entry.as_of == history.done:
                self.last_dones[name] = entry
        elif value and not history and rest.startswith(b"registration/"):
            entry = read_entry(value)
            assert isinstance(entry, Registration)
            if name in self.config.all_streams:
                check_unchanged(self.config.all_streams[name], entry)
            self.histories[name] = StreamHistory(entry, time)

    def holds_ids(self, name: str) -> bool:
        """Whether the log has raw sketches or hashes of that stream."""
        return any(key.partition(b"/")[2].startswith(_IDS) for key in self.state[name])

    def write(self, entries: Iterable[AnyEntry | None]) -> None:
        """And reads them back, behind whatever another worker wrote first."""
        some = [entry for entry in entries if entry]
        if some and not self.is_dry:
            self.log.append(entry_record(self.config.topics, entry) for entry in some)
            self.read()
            return
        for entry in some:
            if entry.stream in self.histories:
                self.histories[entry.stream].read(entry)
            elif isinstance(entry, Registration):
                self.histories[entry.stream] = StreamHistory(entry)
