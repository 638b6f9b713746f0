"""Reads each stream's history from the private log, and writes what it lacks."""

import logging
import time
from collections.abc import Collection, Iterable
from contextlib import suppress

from kafka import KafkaProducer

from korsketch import KorsketchError

from ..config.model import Config, Stream
from ..records.claims import Claim
from ..records.commits import Partition, read_note
from ..records.shards import (
    SHARD_PARTITIONS,
    AnyEntry,
    Done,
    Reading,
    Registration,
    entry_record,
    read_entry,
    shard_partition,
)
from ..records.sketches import ShareRecord, read_published
from ..stages.agreements import budgets, overflows
from ..stages.agreements.amendments import midnights_entry, reading_entry, resumption, skip_entry
from ..stages.agreements.history import StreamHistory
from ..stages.agreements.registration import (
    check_backfill,
    check_unchanged,
    planned,
    register,
    release_problem,
    section,
)
from ..stages.agreements.rounds import check_published, endings
from ..stages.ingest.cutoffs import commit_tag
from ..windows.times import LAST_TIME, now, rfc3339
from .backfills import Doubt, look_back, whole_from
from .clients import PATIENCE_MS, connect
from .cluster import Cluster
from .errors import explained
from .reading import read_whole

log = logging.getLogger(__name__)
_PAUSE_SECONDS = 10


class Registrar:
    """Every call blocks, and may be made again after a failure."""

    def __init__(self, cluster: Cluster, config: Config) -> None:
        self._cluster, self._config = cluster, config
        self.histories: dict[str, StreamHistory] = {}
        self.logged: dict[str, StreamHistory] = {}  # with the share streams and merges that the file lacks
        self._needs_others = any(s.publishing.membership or s.budget is not None for s in config.streams.values())
        partitions = range(SHARD_PARTITIONS) if self._needs_others else map(shard_partition, config.all_streams)
        self._positions = dict.fromkeys(partitions, 0)

    def read(self) -> None:
        """Reads on to the end of the log. Refuses a stream whose settings have changed since its registration."""
        streams = self._config.all_streams
        for partition, position in self._positions.items():
            for record in read_whole(self._cluster, Partition(self._config.topics.shards, partition), position):
                name, _, rest = (record.key or b"").decode(errors="replace").partition("/")
                if record.value and name in self.logged:
                    if not (rest.startswith(("shard/", "ids/")) and self.logged[name].has_counted):
                        self.logged[name].read(read_entry(record.value))
                elif record.value and rest.startswith("registration/") and (name in streams or self._needs_others):
                    entry = read_entry(record.value)
                    if isinstance(entry, Registration) and name in streams:
                        check_unchanged(streams[name], entry)
                        self.logged[name] = self.histories[name] = StreamHistory(entry, record.timestamp)
                    elif isinstance(entry, Registration) and (entry.alliance or entry.members):
                        self.logged[name] = StreamHistory(entry, record.timestamp)
                self._positions[partition] = record.offset + 1

    def _new(self) -> list[Stream]:
        return [stream for name, stream in self._config.all_streams.items() if name not in self.histories]

    def planned(self) -> dict[str, StreamHistory]:
        return planned(self._config, self.logged, now())

    def check_new(self, missing_topics: Collection[str] = ()) -> list[Doubt]:
        """Refuses a stream that has no registration and yet has been published, a rival, or a wrong backfill."""
        new, sketches, shards = self._new(), self._config.topics.sketches, self._config.topics.shards
        check_backfill(new, self.planned(), now())
        doubts = list(look_back(self._cluster, self._config, new, self.planned()))
        sharing = {s.name: s.publishing.membership for s in new if s.publishing.membership}
        published, refusals = set(), dict[str, KorsketchError]()
        for record in (
            read_whole(self._cluster, Partition(sketches, 0)) if new and sketches not in missing_topics else ()
        ):
            name, *rest = (record.key or b"").decode(errors="replace").split("/")
            if len(rest) <= 3:
                published.add(name)
            for each, member in sharing.items() if len(rest) > 3 else ():
                try:
                    if found := Claim.read(record.value, member.terms, member.partner) or _share_in(record.value):
                        check_published(self._config.streams[each], found)
                except KorsketchError as error:
                    refusals[each] = error
        if new and shards not in missing_topics:  # another worker may have registered and published meanwhile
            self.read()
        endings(self._config, self.logged)
        for stream in self._new():
            if stream.name in refusals:
                raise refusals[stream.name]
            if stream.name in published and stream.name not in sharing:
                raise KorsketchError(
                    f"{section(stream)}: {sketches} holds releases under this name, and {shards} has no history of "
                    "them, so a window could be released twice; give the stream a new name and a later start"
                )
        doubts = [doubt for doubt in doubts if doubt.stream not in self.histories]
        for name, stream in self._config.streams.items():
            if problem := release_problem(stream):
                doubts.append(Doubt(name, problem, is_refusal=name not in self.histories))
        for doubt in doubts:
            if doubt.is_refusal:
                raise KorsketchError(f"streams.{doubt.stream}: {doubt.text}")
        return doubts + [Doubt(name, text) for name, text in budgets.warnings(self._config, self.planned())]

    def changes(self) -> list[Registration | Reading]:
        """In how the registered streams are read."""
        streams, moment = self._config.all_streams, now()
        for name, history in self.histories.items():
            overflows.check_limit(streams[name], history)
        found = (reading_entry(streams[n], h, moment, self._is_vouched(streams[n])) for n, h in self.histories.items())
        return [entry for entry in found if entry]

    def _is_vouched(self, stream: Stream) -> bool:
        if self.histories[stream.name].readings[-1].ids:
            return False
        (topic,) = stream.topics  # the first release registered it
        partitions = [Partition(topic, n) for n in range(self._cluster.partition_counts([topic]).get(topic, 0))]
        commits = self._cluster.commits(self._config.prefix, partitions).values()
        tag = commit_tag(stream, topic, self.histories, budgets.own_last(stream, self.histories))
        return any(tag in read_note(commit) for commit in commits)

    def register(self) -> None:
        """Workers that start together may each write a registration. All then take the first."""
        self.read()
        doubts = self.check_new()
        self.changes()  # a refusal comes before anything is written
        for doubt in doubts:
            log.warning("streams.%s: %s", doubt.stream, doubt.text)
        if any(doubt.is_urgent for doubt in doubts):
            log.warning("Going on in %d seconds. Until then, stopping the worker leaves nothing behind", _PAUSE_SECONDS)
            time.sleep(_PAUSE_SECONDS)
            self.read()
        moment = now()
        self._write(register(stream, moment, self.logged) for stream in self._new())
        self._write([*self.changes(), *endings(self._config, self.logged)])
        endings(self._config, self.logged)  # a draft may have come first
        for name, history in self.histories.items():
            if len(history.readings) > 1 and (since := history.readings[-1].since) >= history.drafted:
                log.warning(
                    "%s: ids are read as this file says from the window that begins at %s",
                    section(self._config.all_streams[name]),
                    rfc3339(since),
                )
        self.agree_days(moment)
        self._write(skips := self.skips())
        for skip in skips:
            log.warning("%s: %s", section(self._config.all_streams[skip.stream]), resumption(skip))
        for line in self.overflows():
            log.error("%s", line)

    def overflows(self) -> list[str]:
        streams = self._config.all_streams
        stops = {name: overflows.stop_of(streams[name], history) for name, history in self.histories.items()}
        return [overflows.explanation(streams[name], at) for name, at in stops.items() if at < LAST_TIME]

    def skips(self) -> list[Done]:
        found = self._skips_of_merges()
        for name, history in self.histories.items():
            stream = self._config.all_streams[name]
            some = [each for each in (stream, *stream.members) if each.name in self.histories]
            times = [at for each in some if (at := overflows.missed_from(each, self.histories[each.name])) is not None]
            if times and (whole := whole_from(self._cluster, self._config, stream, min(times))) > min(times):
                found.append(overflows.skip_until(stream, history, whole))
        return found

    def _skips_of_merges(self) -> list[Done]:
        merges = {name: merge for name, merge in self._config.hidden.items() if name in self.histories}
        if not merges or self._new():
            return []
        drafted = {name: history.drafted for name, history in self.histories.items()}
        self.read()
        lasts = budgets.last_snapshots(self._config, self.logged)
        return [skip for n, m in merges.items() if (skip := skip_entry(m, self.histories[n], drafted, lasts[n], now()))]

    def affordable_windows(self) -> dict[str, int] | None:
        """None until every stream of the file is registered."""
        if not any(stream.budget is not None for stream in self._config.streams.values()):
            return {}
        self.read()
        return None if self._new() else budgets.affordable_windows(self._config, self.logged)

    def lacks_days(self, moment: int) -> bool:
        return any(midnights_entry(history, moment) for history in self.histories.values())

    def agree_days(self, moment: int) -> None:
        self._write(filter(None, (midnights_entry(history, moment) for history in self.histories.values())))

    def _write(self, entries: Iterable[AnyEntry]) -> None:
        """And reads them back, behind whatever another worker wrote first."""
        if records := [entry_record(self._config.topics, entry) for entry in entries]:
            # A repeat is harmless, as the first counts.
            options = {"acks": "all", "enable_idempotence": False, "max_block_ms": PATIENCE_MS}
            with explained(self._cluster.connection):
                producer = connect(KafkaProducer, self._cluster.connection, allow_auto_create_topics=False, **options)
                try:
                    for delivery in [producer.send(r.topic, r.value, r.key, partition=r.partition) for r in records]:
                        delivery.get(PATIENCE_MS / 1000)
                finally:
                    producer.close(timeout=1)
            self.read()


def _share_in(value: bytes | None) -> ShareRecord | None:
    """Only one that is rightly signed, so that a forgery cannot keep a stream from starting."""
    with suppress(KorsketchError):
        if isinstance(record := read_published(value), ShareRecord):
            return record
    return None
