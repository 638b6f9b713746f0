"""The three stages in one process, over logs in memory, for `batch`, and for the demo where there is no Java."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ..arrays import Ints
from ..config.model import Config
from ..inputs.events.plain_reader import Selections
from ..inputs.events.record import Record
from ..inputs.events.schemas import Schemas
from ..records.commits import Partition
from ..records.outgoing import Outgoing
from ..records.shards import SHARD_PARTITIONS, AnyEntry
from ..windows.times import rfc3339
from .backlog import Backlog, Feed
from .ingest.counting import Outcomes
from .ingest.progress import Probe
from .ingest.stage import Ingest
from .logs import MemoryLog
from .merge.stage import Merge
from .snapshot.stage import Snapshots
from .startup.registrar import Registrar

log = logging.getLogger(__name__)
_BACKLOG_END = 2**62
_TELL_EVERY = 30  # seconds


def memory_log(config: Config, now: int) -> MemoryLog:
    """With a deployment's private and sketches topics, and one partition of each input."""
    shards = [Partition(config.topics.shards, number) for number in range(SHARD_PARTITIONS)]
    return MemoryLog(now, [*shards, *(Partition(topic, 0) for topic in (config.topics.sketches, *config.input_topics))])


class LocalPipeline:
    def __init__(self, config: Config, now: int, bounds: Sequence[AnyEntry] = (), merges: bool = True) -> None:
        """`bounds` follow the registrations in its log. Without `merges`, it gives releases in place of estimates."""
        self._config, self._log = config, memory_log(config, now)
        self.outcomes: Outcomes = Counter()
        self._merges = merges
        self._snapshots, self._merge = Snapshots(config), Merge(config)
        self.worst_past = self._snapshots.worst_past
        self._ends: dict[str, int] = defaultdict(int)
        self._sketches: dict[int, bytes | None] = {}
        self._backlog: Backlog | None = None
        self._loaded, self._told = 0, time.monotonic()
        self._registrar = Registrar(self._log, config)
        self._registrar.check()
        self._registrar.deploy()
        self._registrar.write(bounds)
        self._ingest = Ingest(config, self._registrar.histories, self.outcomes, Schemas())
        self._registrar.assign(self._ingest, self._log.partitions(config.input_topics), {})
        self._pass_on()

    def _pass_on(self) -> None:
        """What start-up has written. The stages' own records go straight to the next stage, and are not kept."""
        for where in self._log.partitions([self._config.topics.shards]):
            for record in self._log.read(where):
                self._snapshots.read(record.key or b"", record.value)
                self._log.expire(where, record.offset + 1)

    def send(self, topic: str, values: Sequence[bytes], now: int) -> None:
        events = [Record(offset, now, value) for offset, value in enumerate(values, self._ends[topic])]
        self._ends[topic] += len(events)
        self._probe(topic, now)
        self._ingest.consume(Partition(topic, 0), events, self._ends[topic])

    def begin_backlog(self, complete_at: int) -> None:
        """Until `end_backlog`, `load` takes a file's rows in any order of time, and none is late."""
        for topic in self._config.input_topics:
            self._ends[topic] = _BACKLOG_END
            self._probe(topic, complete_at)
        schedules = [self._registrar.histories[name].schedule for name in self._config.all_streams]
        start, pane = min(each.origin for each in schedules), min(each.windows.pane.ms for each in schedules)
        feeds = [Feed(*asked, streams) for asked, streams in self._ingest.queries().items()]
        self._backlog = Backlog(feeds, start, complete_at, pane)

    def load(self, topic: str, offsets: Ints, rows: Sequence[object]) -> Selections:
        assert self._backlog
        self._backlog.add(topic, found := self._ingest.tally_rows(Partition(topic, 0), offsets, rows))
        self._loaded += len(rows)
        self._tell(f"{self._loaded:,} rows are read")
        self._relieve_ingest()
        return found

    def end_backlog(self) -> None:
        """The outcomes are now known, and no noise has been drawn. `advance` counts the rows."""
        self._checkpoint_quietly()
        for topic in self._config.input_topics:
            self._ends[topic] = 0
            self._ingest.restart(Partition(topic, 0), 0)

    def _drain(self, backlog: Backlog, now: int) -> Iterator[bytes]:
        """Plays the rows to the stages in order of time, by a clock that completes no pane before its rows."""
        grace = min(stream.grace for stream in self._config.all_streams.values())
        for end, rows in backlog.drain():
            clock = min(end + grace, now)
            for topic in self._config.input_topics:
                self._ends[topic] += 1
                self._probe(topic, clock)
            for feed, selection in rows:
                self._ingest.consume_selected(Partition(feed.topic, 0), {feed.query: selection})
                self._relieve_ingest()
            for topic in self._config.input_topics:
                self._ingest.consume(Partition(topic, 0), [], self._ends[topic])
            yield from self._publish(clock)
            self._tell(f"the rows are counted through {rfc3339(min(end, now))}")

    def _relieve_ingest(self) -> None:
        if self._ingest.is_full():
            self._checkpoint_quietly()

    def _checkpoint_quietly(self) -> None:
        """The snapshot stage reads, and does not act."""
        self._deliver(record for step in self._ingest.checkpoint(0).steps for record in step)

    def _tell(self, progress: str) -> None:
        if time.monotonic() - self._told >= _TELL_EVERY:
            self._told = time.monotonic()
            log.info("%s", progress)

    def stopped(self) -> list[str]:
        """The streams that have passed `max_ids`."""
        return [name for name, ledger in self._snapshots.ledgers.items() if ledger.history.overflows]

    def _probe(self, topic: str, now: int) -> None:
        if self._registrar.lacks_days(now):
            self._registrar.agree_days(now)
            self._pass_on()
        self._ingest.observe(Partition(topic, 0), Probe(now, self._ends[topic], 1))

    def advance(self, now: int) -> list[bytes]:
        """The new records of the estimates topic."""
        backlog, self._backlog = self._backlog, None
        estimates = list(self._drain(backlog, now)) if backlog else []
        for topic in self._config.input_topics:
            self._probe(topic, now)
        return estimates + self._publish(now)

    def _publish(self, now: int) -> list[bytes]:
        steps, estimates = self._ingest.checkpoint(now).steps, []
        while any(steps):
            estimates += self._deliver(record for step in steps for record in step)
            steps = self._snapshots.act()
        oldest = self._merge.oldest_waiting
        self._sketches = {n: value for n, value in self._sketches.items() if oldest is not None and n >= oldest}
        return estimates

    def _deliver(self, records: Iterable[Outgoing]) -> list[bytes]:
        estimates = []
        for topic, _, key, value in records:
            offset, self._ends[topic] = self._ends[topic], self._ends[topic] + 1
            if topic == self._config.topics.shards:
                self._snapshots.read(key, value)
            elif topic == self._config.topics.sketches and not self._merges:
                estimates.append(Outgoing(topic, 0, key, value))
            elif topic == self._config.topics.sketches:
                self._sketches[offset] = value
                self._snapshots.board.read(key, value)
                for ready in self._merge.read(offset, value):
                    estimates += self._merge.answer(ready, [self._sketches[n] for n in ready.offsets])
        return [record.value for record in estimates if record.value]
