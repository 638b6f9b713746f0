"""Wires the ingest stage to Kafka."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.metrics_core import Metric

from korsketch import KorsketchError

from ..config.model import Config
from ..inputs.events.registry import RegistryAway
from ..inputs.events.schemas import SchemaName, Schemas, SchemasNeeded
from ..kafka.cluster import Cluster
from ..kafka.errors import KafkaAway, retry_while_away
from ..kafka.fetch import Fetch
from ..records.commits import Partition
from ..stages.ingest.counting import OUTCOMES, Outcomes
from ..stages.ingest.progress import Probe
from ..stages.ingest.stage import Checkpoint, Ingest
from ..stages.ingest.watch import LossWatch
from ..stages.startup.registrar import Registrar
from ..windows.times import SECOND, now
from . import metrics
from .early_fetches import EarlyFetches
from .outbox import Outbox
from .role import Role

log = logging.getLogger(__name__)
# Besides at the end of each grace. By the clock alone: a probe that a record brought on would tell on others.
_PROBE_EVERY = SECOND // 2
_LOOK_SECONDS = 0.02  # for fetches that a probe has since covered
_JOURNAL_SECONDS = 15
_TELL_LOSSES_EVERY = 10 * SECOND
_TELL_LAG_EVERY = 20 * SECOND
_MAX_CLOCK_LEAD = 30 * SECOND
_FORGET_UNKNOWN_SCHEMAS_EVERY = 60 * SECOND


def tell(registrar: Registrar) -> None:
    for notice in registrar.take_notices():
        log.log(max(notice.level, logging.WARNING), "%s", notice.text)


class IngestRole(Role):
    name = "ingest"
    fetch_min_bytes = 2**20  # waiting a little for a full fetch costs far less than many small ones

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox, registrar: Registrar) -> None:
        super().__init__(config, cluster, outbox, config.prefix, config.input_topics)
        self._registrar, self._schemas, self._schemas_checked = registrar, Schemas(bool(config.registry)), now()
        self._outcomes: Outcomes = Counter({(name, outcome): 0 for name in config.streams for outcome in OUTCOMES})
        self._lost = Counter(dict.fromkeys(config.input_topics, 0))
        self._stage = self._new_stage()
        self._ends: dict[Partition, int] = {}
        self._old_ends: dict[Partition, int] = {}
        self._spent: float | None = None
        self._held: dict[Partition, asyncio.Task[None]] = {}
        self._watch, self._quiet_until = LossWatch(self._outcomes), 0
        self._next_probe, self._early = 0, EarlyFetches(lambda partition: self._stage.covered(partition))
        self._registrar_lock, self._told = asyncio.Lock(), now()
        self._delivery: asyncio.Task[None] | None = None  # of the last checkpoint
        self.app.timer(0.05, name="probe")(self._probe)
        self.app.timer(_LOOK_SECONDS, name="early")(self._take_early)
        if config.privacy or any(stream.max_ids for stream in config.streams.values()):
            self.app.timer(_JOURNAL_SECONDS, name="journal")(self._read_journal)

    def _new_stage(self) -> Ingest:
        return Ingest(self.config, self._registrar.histories, self._outcomes, self._schemas)

    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        commits = await self.commits(partitions)
        async with self._registrar_lock:  # a worker that has just joined may have changed how events are read
            await asyncio.to_thread(self._registrar.read)
            stage, self._spent = self._new_stage(), await asyncio.to_thread(self._registrar.spent)
            positions = await asyncio.to_thread(self._registrar.assign, stage, partitions, commits)
        for topic in {where.topic for where, each in commits.items() if stage.read_from(where.topic, each) is not None}:
            log.warning("Offsets of %s were reset, or its streams have changed; reading it again", topic)
        tell(self._registrar)
        self._stage, self._ends, self._next_probe = stage, {}, 0
        self._early.clear()
        return positions

    async def on_fetch(self, fetch: Fetch) -> None:
        if fetch.partition not in self.positions or not self._early.put_by(fetch, now()):
            await super().on_fetch(fetch)
        while self._early.is_full:
            await asyncio.sleep(_LOOK_SECONDS)

    async def _take_early(self) -> None:
        for fetch in self._early.due(now()):
            await super().on_fetch(fetch)
            await asyncio.sleep(0)

    async def take(self, fetch: Fetch) -> None:
        partition = fetch.partition
        self._ends[partition] = fetch.highwater
        if partition in self._held:
            return
        if fetch.end > self._stage.covered(partition):
            await self.app.fetcher.move({partition: self.positions[partition]})
            return
        batches = fetch.committed(self.positions[partition])
        try:
            for position in self._stage.consume_batches(partition, batches, fetch.end):
                self.positions[partition] = position
                await self.tick()
                if self._delivery and not self._delivery.done():
                    await asyncio.sleep(0)
        except SchemasNeeded as needed:
            await self.app.fetcher.move({partition: None})
            self._held[partition] = asyncio.create_task(self._look_up(partition, needed.names))

    async def tick(self) -> None:
        if self._stage.is_due(now()):
            await self._checkpoint()

    async def finish(self) -> None:
        await self._checkpoint()
        self._tell_losses()
        await self._delivered()

    async def _delivered(self) -> None:
        if self._delivery:
            await self._delivery

    async def _deliver(self, checkpoint: Checkpoint) -> None:
        """Runs beside the agent, which reads on."""
        contents, *marks = checkpoint.steps
        try:
            await asyncio.gather(self.outbox.deliver([contents]), *([self._check_clock()] if any(marks) else []))
            await self.outbox.deliver(marks)
            await self.commit(checkpoint.commits)
        except Exception as error:
            self.fail(error)
            raise

    async def _checkpoint(self) -> None:
        """One at a time, which keeps the order of a key's shards, and bounds the memory. None follows a failed one."""
        await self._delivered()
        self._delivery = asyncio.create_task(self._deliver(self._stage.checkpoint(now())))
        await asyncio.sleep(0)
        if now() - self._told >= _TELL_LAG_EVERY:
            # By the ends that it knew the last time, so that a busy live topic is not told of.
            lag = sum(max(self._old_ends.get(where, 0) - at, 0) for where, at in self.positions.items())
            self._told, self._old_ends = now(), dict(self._ends)
            if lag:
                log.info("Catching up: at least %s records are still to be read", f"{lag:,}")
        if now() >= self._quiet_until:
            self._tell_losses()
        if now() - self._schemas_checked > _FORGET_UNKNOWN_SCHEMAS_EVERY:
            self._schemas.forget_unknown()
            self._schemas_checked = now()

    def _tell_losses(self) -> None:
        where = self.config.topics.rejected
        lines = [f"streams.{name}: {n} more in {where}: {why}" for (name, why), n in self._stage.reasons.items()]
        self._stage.reasons.clear()
        for line in (*lines, *self._watch.warnings()):
            log.warning("%s", line)
            self._quiet_until = now() + _TELL_LOSSES_EVERY

    async def _check_clock(self) -> None:
        """A clock that is ahead would mark windows complete before their events come, and that cannot be undone."""
        ours, theirs = now(), await self.outbox.broker_time(self.config.topics.shards)
        if theirs is not None and ours - theirs > _MAX_CLOCK_LEAD:
            raise KorsketchError(
                f"this machine's clock is {(ours - theirs) // SECOND:,} s ahead of Kafka's; set it right"
            )

    async def skip(self, partition: Partition, earliest: int) -> None:
        position = self.positions[partition]
        if earliest > position:
            self._lost[partition.topic] += earliest - position
            log.error(
                "Lost input: offsets %d to %d of %s left the topic unread; raise its retention",
                *(position, earliest - 1, partition),
            )
            async with self._registrar_lock:
                await retry_while_away(self._registrar.pass_over, self._stage, partition, earliest)
            tell(self._registrar)
        else:
            log.error("Lost input, perhaps: %s was truncated or recreated; reading it again", partition)
        self._stage.restart(partition, earliest)

    async def _look_up(self, partition: Partition, names: set[SchemaName]) -> None:
        assert self.config.registry is not None
        while True:
            try:
                found = await self.config.registry.look_up(names)
                break
            except RegistryAway as error:
                log.warning("%s waits for the schema registry (%s); check its url and login", partition.topic, error)
                await asyncio.sleep(1)
        async with self.exclusive():
            self._schemas.learn(found)
            del self._held[partition]
            if partition in self.positions:
                await self.app.fetcher.move({partition: self.positions[partition]})

    async def _read_journal(self) -> None:
        """For what is spent, and for overflows that only the snapshot stage sees, after which hashes would pile up."""
        with suppress(KafkaAway):
            async with self._registrar_lock:
                await asyncio.to_thread(self._registrar.read)
                self._spent = await asyncio.to_thread(self._registrar.spent)
            self._stage.heed_overflows()

    async def _probe(self) -> None:
        """Runs beside the agent, and not in its turn, so that a slow answer holds up no events."""
        seen, stage, positions = now(), self._stage, dict(self.positions)
        if seen < self._next_probe or not positions:
            return
        try:
            if self._registrar.lacks_days(seen):
                async with self._registrar_lock:
                    await asyncio.to_thread(self._registrar.agree_days, seen)
                self._stage.days_were_agreed()
            topics, ends = await self.survey()
        except KafkaAway as error:
            log.warning("Waiting: %s", error)
            self._next_probe = now() + _PROBE_EVERY
            return
        async with self.exclusive():
            if stage is self._stage and self.positions:
                self._next_probe = min(seen + _PROBE_EVERY, stage.next_probe(seen))
                self._ends |= ends
                for partition, end in ends.items():
                    if end >= positions.get(partition, 0):  # else the log was truncated, and will be read again
                        stage.observe(partition, Probe(seen, end, len(topics[partition.topic].leaders)))
                await self.tick()

    def metrics(self) -> Iterator[Metric]:
        yield metrics.events({key: count for key, count in self._outcomes.items() if key[1] in OUTCOMES})
        yield metrics.lost({(topic,): count for topic, count in self._lost.items()})
        if self.config.privacy and self._spent is not None:
            yield metrics.total_spent({(): self._spent})
            yield metrics.total_limit({(): self.config.privacy.epsilon})
        yield metrics.lag({p: max(self._ends[p] - at, 0) for p, at in self.positions.items() if p in self._ends})
