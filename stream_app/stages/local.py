"""The three stages in one process, over logs in memory, for `batch`, and for the demo where there is no Java."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import msgspec

from ..arrays import Ints
from ..config.model import Config
from ..inputs.events.record import Record
from ..inputs.events.schemas import Schemas
from ..records.commits import Partition
from ..records.outgoing import Outgoing
from ..records.rejected import Rejected
from ..records.shards import entry_record
from .agreements.amendments import midnights_entry
from .agreements.history import StreamHistory
from .agreements.registration import register
from .ingest.counting import Outcomes
from .ingest.progress import Probe
from .ingest.stage import Ingest
from .merge.stage import Merge
from .snapshot.stage import Snapshots

_BACKLOG_END = 2**62


class LocalPipeline:
    def __init__(self, config: Config, now: int) -> None:
        self._config = config
        self._histories = {name: StreamHistory(register(stream, now)) for name, stream in config.all_streams.items()}
        self.outcomes: Outcomes = Counter()
        self.rejected: dict[str, Rejected] = {}  # the first for each reason
        self.past_bound: dict[str, float] = {}  # by stream, the highest share of ids that was seen
        self._ingest = Ingest(config, self._histories, self.outcomes, Schemas())
        self._snapshots, self._merge = Snapshots(config), Merge(config)
        self._ends: dict[str, int] = defaultdict(int)
        self._sketches: dict[int, bytes | None] = {}
        for topic in config.input_topics:
            self._ingest.assign(Partition(topic, 0), 0, None)
        self._deliver(entry_record(config.topics, history.registration) for history in self._histories.values())

    def send(self, topic: str, values: Sequence[bytes], now: int) -> None:
        events = [Record(offset, now, value) for offset, value in enumerate(values, self._ends[topic])]
        self._ends[topic] += len(events)
        self._probe(topic, now)
        self._ingest.consume(Partition(topic, 0), events, self._ends[topic])

    def begin_backlog(self, complete_at: int) -> None:
        """Until `advance`, `load` takes a file's rows in any order of time, and none is late."""
        for topic in self._config.input_topics:
            self._ends[topic] = _BACKLOG_END
            self._probe(topic, complete_at)

    def load(self, topic: str, offsets: Ints, rows: Sequence[object]) -> None:
        self._ingest.consume_rows(Partition(topic, 0), offsets, rows)
        if self._ingest.is_full():
            self._deliver(record for step in self._ingest.checkpoint(0).steps for record in step)

    def end_backlog(self) -> None:
        for topic in self._config.input_topics:
            self._ingest.consume(Partition(topic, 0), [], _BACKLOG_END)

    @property
    def reasons(self) -> Counter[tuple[str, str]]:
        """Why records were rejected, by stream."""
        return self._ingest.reasons

    def stopped(self) -> list[str]:
        """The streams that have passed `max_ids`."""
        return [name for name, ledger in self._snapshots.ledgers.items() if ledger.history.overflows]

    def _probe(self, topic: str, now: int) -> None:
        for history in self._histories.values():
            if entry := midnights_entry(history, now):
                self._deliver([entry_record(self._config.topics, entry)])
                history.read(entry)
        self._ingest.observe(Partition(topic, 0), Probe(now, self._ends[topic], 1))

    def advance(self, now: int) -> list[bytes]:
        """The new records of the estimates topic."""
        for topic in self._config.input_topics:
            self._probe(topic, now)
        steps, estimates = self._ingest.checkpoint(now).steps, []
        while any(steps):
            estimates += self._deliver(record for step in steps for record in step)
            steps = self._snapshots.act()
            self.past_bound |= {n: max(p, self.past_bound.get(n, 0)) for n, p in self._snapshots.past_bound.items()}
        oldest = self._merge.oldest_waiting
        self._sketches = {n: value for n, value in self._sketches.items() if oldest is not None and n >= oldest}
        return estimates

    def _deliver(self, records: Iterable[Outgoing]) -> list[bytes]:
        estimates = []
        for topic, _, key, value in records:
            offset, self._ends[topic] = self._ends[topic], self._ends[topic] + 1
            if topic == self._config.topics.shards:
                self._snapshots.read(key, value)
            elif topic == self._config.topics.rejected and value:
                self.rejected.setdefault((entry := msgspec.json.decode(value, type=Rejected)).reason, entry)
            elif topic == self._config.topics.sketches:
                self._sketches[offset] = value
                self._snapshots.board.read(key, value)
                for ready in self._merge.read(offset, value):
                    estimates += self._merge.answer(ready, [self._sketches[n] for n in ready.offsets])
        return [record.value for record in estimates if record.value]
