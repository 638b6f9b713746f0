"""Wires the snapshot stage to Kafka. It commits nothing: each assignment reads the private log from its start."""

import asyncio
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from prometheus_client.metrics_core import Metric

from korsketch import KorsketchError

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.errors import KafkaAway
from ..kafka.fetch import Fetch
from ..kafka.reading import read_at
from ..kafka.sketches import SketchesReader
from ..records.commits import Partition
from ..records.shards import START_AGAIN, clock_record
from ..stages.agreements.rounds import stopped
from ..stages.snapshot.claims import ClaimBoard
from ..stages.snapshot.large import LargeDrafts
from ..stages.snapshot.prefix import Prefix
from ..stages.snapshot.shelf import ReleaseShelf
from ..stages.snapshot.stage import Snapshots
from ..windows.times import HOUR, SECOND, now, rfc3339
from . import metrics
from .outbox import Outbox
from .role import Role

log = logging.getLogger(__name__)
_DRAFT_SECONDS = 0.2  # for one partition, before the others have their turns
_OVERDUE_AFTER = 30 * SECOND
_STAMP_EVERY = 10 * SECOND  # Kafka keeps deleted hashes until a later record closes their segment


class SnapshotRole(Role):
    name = "snapshot"
    # Else a backfill writes hashes faster than they are read, and a live stream's records wait behind them.
    partition_fetch_bytes = 8 * 2**20

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox) -> None:
        super().__init__(config, cluster, outbox, f"{config.prefix}.snapshot", [config.topics.shards])
        self._stages: dict[Partition, Snapshots] = {}
        self._stuck: set[tuple[str, int]] = set()
        self._checked, self._stamped, self._next_look, self._is_away = 0, now(), 0, False
        self._prefixes: dict[Partition, Prefix] = {}
        self._retried = 0
        self._drafter = ThreadPoolExecutor(1, "drafter")
        self._large = LargeDrafts(ThreadPoolExecutor(1, "large drafter").submit)  # one at a time, for memory
        self._told: dict[str, int] = {}
        self._quiet_until: dict[str, int] = {}
        self._at_end: set[Partition] = set()  # and not read any further since
        self._board, self._shelf, self._said = ClaimBoard(config), ReleaseShelf(config), set[str]()
        self._sketches = SketchesReader(cluster, config.topics.sketches, self._board, self._shelf)

    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        self._shelf.wanted.clear()
        self._stages = {
            p: Snapshots(self.config, self._board, self._shelf, partial(self._reread, p), self._large)
            for p in partitions
        }
        self._at_end, self._prefixes = set(), {partition: Prefix() for partition in partitions}
        return dict.fromkeys(partitions, 0)

    async def take(self, fetch: Fetch) -> None:
        stage, prefix = self._stages[fetch.partition], self._prefixes[fetch.partition]
        self._at_end.discard(fetch.partition)
        for records, position in fetch.slices(self.positions[fetch.partition]):
            for record in records:
                stage.read(record.key or b"", record.value, record.timestamp, record.offset)
                prefix.meet(record.offset)
            self.positions[fetch.partition] = position
        if prefix.may_act(fetch.end, fetch.highwater):
            self._at_end.add(fetch.partition)
            await self._act(stage)
            await self._read_sketches()
            self._tell_losses(stage)
            for ledger in stage.ledgers.values():
                if ledger.history.rival and ledger.registration.stream in self.config.streams:
                    self._say_once(logging.ERROR, stopped(ledger.history))

    async def _act(self, stage: Snapshots) -> None:
        """On a thread, as it may take a second, and the other roles must go on."""
        with self.working():
            steps = await asyncio.wrap_future(self._drafter.submit(stage.act, _DRAFT_SECONDS))
        await self.outbox.deliver(steps)

    def _reread(self, partition: Partition, offsets: list[int]) -> Iterator[tuple[int, bytes, bytes]]:
        try:
            for record in read_at(self.cluster, partition, offsets):
                yield record.offset, record.key or b"", record.value or b""
        except KafkaAway as error:
            log.warning("Waiting: %s", error)

    async def _read_sketches(self) -> None:
        is_claiming = self._board.unread and not self._board.is_blind and not self._is_away
        if not self._sketches.is_needed or (now() < self._next_look and not is_claiming):
            return
        try:
            has_more, self._is_away = await asyncio.to_thread(self._sketches.read_on), False
        except KafkaAway as error:
            log.warning("Waiting: %s", error)
            self._next_look, self._is_away = now() + SECOND, True
            return
        self._next_look = 0 if has_more else now() + SECOND // 2
        if self._board.is_blind:
            self._say_once(
                logging.WARNING,
                f"The snapshot role may not read {self.config.topics.sketches}, where claims and partners' releases "
                "are; grant it Read. Share streams that an earlier release deployed go on, although another deployment "
                "may have their key. Other share streams, and matches, wait",
            )
        for partition in self._at_end:
            await self._act(self._stages[partition])

    def _tell_losses(self, stage: Snapshots) -> None:
        while stage.worst_past:
            name, past = stage.worst_past.popitem()
            if (warning := past.warning(name)) and now() >= self._quiet_until.get(name, 0):
                self._quiet_until[name] = now() + HOUR
                log.warning("%s", warning)

    def _tell_progress(self, stage: Snapshots) -> None:
        for name, life in stage.lives().items():
            before, self._told[name] = self._told.get(name), (done := life.history.done)
            if before not in (None, done) and now() - life.due > HOUR:
                log.info("%s is catching up, and has published through %s", name, rfc3339(done))

    def _say_once(self, level: int, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.log(level, "%s", text)

    async def tick(self) -> None:
        """Each step of a snapshot answers a record of the log, or of the sketches topic."""
        await self._read_sketches()
        retries = now() - self._retried >= SECOND
        for stage in (self._stages[each] for each in self._at_end):
            if stage.is_busy or (stage.lacks_records and retries):
                await self._act(stage)
                self._tell_losses(stage)
        if retries:
            self._retried = now()
        if now() - self._stamped >= _STAMP_EVERY:
            self._stamped = now()
            await self.outbox.deliver([[clock_record(*where) for where, each in self._stages.items() if each.ledgers]])
        if now() - self._checked < _OVERDUE_AFTER:
            return
        self._checked, before, self._stuck = now(), self._stuck, set()
        self.waiting = set()
        for stage in self._stages.values():
            self._tell_progress(stage)
            for name, as_of, cause in stage.waits():
                self._stuck.add((name, as_of))
                if (name, as_of) in before:
                    self.waiting.add(name)
                    log.warning("%s waits for %s", name, cause)

    async def finish(self) -> None:
        self._stages, self._at_end, self.waiting = {}, set(), set()
        self._large.clear()

    async def skip(self, partition: Partition, earliest: int) -> None:
        raise KorsketchError(f"{partition.topic} has lost records, so a window could be released twice; {START_AGAIN}")

    def metrics(self) -> Iterator[Metric]:
        lives = {(name,): life for stage in self._stages.values() for name, life in stage.lives().items()}
        yield metrics.snapshot_age({name: (now() - life.history.done) / SECOND for name, life in lives.items()})
        yield metrics.epsilon_spent({name: float(life.epsilon_spent) for name, life in lives.items()})
        yield metrics.overdue({name: max(now() - life.due, 0) / SECOND for name, life in lives.items() if life.stream})
        yield metrics.windows_left({name: n for name, life in lives.items() if (n := life.windows_left) is not None})
        pasts = {(name,): past for stage in self._stages.values() for name, past in stage.past_bound.copy().items()}
        yield metrics.past_bound({name: past.share for name, past in pasts.items()})
        yield metrics.group_loss({name: past.widths for name, past in pasts.items()})
