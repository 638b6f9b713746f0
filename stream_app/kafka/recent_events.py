"""Tries each stream on the latest events of its topics, for `korsketch check`."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from kafka import TopicPartition

from ..config.model import Config
from ..inputs.events.batch import Batch, Decoder
from ..inputs.events.local import LocalEvent, LocalEvents
from ..inputs.events.registry import RegistryAway
from ..inputs.events.schemas import Schemas, SchemasNeeded
from ..inputs.events.source import Source
from ..stages.ingest.trial import Trial
from ..windows.schedule import Schedule
from ..windows.times import now
from .clients import open_reader
from .cluster import Cluster
from .errors import Unreadable

_SAMPLE, _LEAST = 3000, 20  # records of a topic, and at least of each partition
_MAX_BYTES, _PATIENCE = 32 * 2**20, 5  # the second in seconds


def report(cluster: Cluster, config: Config, deployed: Mapping[str, Schedule] | None = None) -> dict[str, list[str]]:
    """For each stream, the lines to print. None holds an id."""
    lines, schemas = defaultdict[str, list[str]](list), Schemas()
    for topic, partitions in sorted(cluster.partition_counts(config.input_topics).items()):
        try:
            events = _latest(cluster, topic, partitions)
            excuse = None if events else f"{topic} has no recent events to try"
        except Unreadable:  # a worker may well read it
            events, excuse = [], f"{topic} was not tried, as a recent record is corrupt or has an odd header"
        read = partial(_read, config, schemas, LocalEvents(events))
        for name, stream in config.streams.items():
            if topic in stream.topics:
                schedule = (deployed or {}).get(name) or stream.schedule(now())
                try:
                    lines[name] += [excuse] if excuse else Trial(stream, topic, schedule, read, now()).lines()
                except RegistryAway as error:
                    problem = f"the schema registry does not answer ({error}); check its url and login"
                    lines[name].append(f"warning: streams.{name}: {problem}")
    return dict(lines)


def _read(config: Config, schemas: Schemas, events: LocalEvents, source: Source) -> Batch:
    decoder = Decoder([source], schemas)
    while True:
        try:
            return Batch(events, decoder)
        except SchemasNeeded as needed:
            assert config.registry is not None
            schemas.learn(asyncio.run(config.registry.look_up(needed.schema_ids)))


def _latest(cluster: Cluster, topic: str, count: int) -> list[LocalEvent]:
    partitions, events, size = [TopicPartition(topic, n) for n in range(count)], [], 0
    with open_reader(cluster.connection) as reader:
        reader.assign(partitions)
        starts, ends = reader.beginning_offsets(partitions), reader.end_offsets(partitions)
        for partition in partitions:
            reader.seek(partition, max(starts[partition], ends[partition] - max(_SAMPLE // count, _LEAST)))
        deadline = time.monotonic() + _PATIENCE
        while size < _MAX_BYTES and time.monotonic() < deadline and any(reader.position(p) < ends[p] for p in ends):
            for partition, records in reader.poll(300).items():
                for r in records:
                    if r.offset < ends[partition]:
                        events.append(LocalEvent(r.offset, r.timestamp, r.value, r.key, r.headers))
                        size += len(r.value or b"")
    return events
