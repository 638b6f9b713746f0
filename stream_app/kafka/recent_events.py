"""Tries each stream on the latest events of its topics, for `korsketch check`."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..config.model import Config, Stream
from ..inputs.events.record import Record
from ..inputs.events.registry import RegistryAway
from ..inputs.events.schemas import Schemas, SchemasNeeded
from ..records.commits import Partition
from ..stages.agreements.budgets import last_snapshots
from ..stages.agreements.history import StreamHistory
from ..stages.trial.report import report
from ..stages.trial.sample import Sample
from ..windows.times import now
from .cluster import EARLIEST, LATEST, Cluster

_SAMPLE, _LEAST = 3000, 20  # records of a topic, and at least of each partition
_MAX_BYTES, _PATIENCE = 32 * 2**20, 5  # the second in seconds


def try_streams(cluster: Cluster, config: Config, histories: Mapping[str, StreamHistory]) -> dict[str, list[str]]:
    """For each stream, the lines to print."""
    lines, schemas = defaultdict[str, list[str]](list), Schemas(bool(config.registry))
    lasts = last_snapshots(config, histories)
    for topic, count in sorted(cluster.partition_counts(config.input_topics).items()):
        partitions, most = [Partition(topic, n) for n in range(count)], max(_SAMPLE // count, _LEAST)
        starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
        found = read_ranges(cluster, {p: range(max(starts[p], ends[p] - most), ends[p]) for p in partitions})
        records = [record for some in found.values() for record in some]
        for name, stream in config.streams.items():
            if topic in stream.topics and not records:
                lines[name].append(f"{topic} has no recent events to try")
            elif topic in stream.topics:
                try:
                    sample = sample_of(config, stream, records, schemas.of(topic))
                    lines[name] += report(config, stream, topic, histories[name], lasts[name], sample, now())
                except RegistryAway as error:
                    problem = f"the schema registry does not answer ({error}); check its url and login"
                    lines[name].append(f"warning: streams.{name}: {problem}")
    return dict(lines)


def sample_of(config: Config, stream: Stream, records: Sequence[Record], schemas: Schemas) -> Sample:
    while True:
        try:
            return Sample(stream, records, schemas)
        except SchemasNeeded as needed:
            assert config.registry is not None
            schemas.learn(asyncio.run(config.registry.look_up(needed.names)))


def read_ranges(
    cluster: Cluster, ranges: Mapping[Partition, range], enough: int = _SAMPLE
) -> dict[Partition, list[Record]]:
    """The committed records at those offsets, as far as a few seconds and megabytes reach."""
    positions, found, size = {p: each.start for p, each in ranges.items()}, {p: list[Record]() for p in ranges}, 0
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline and (unread := {p: at for p, at in positions.items() if at < ranges[p].stop}):
        for fetch in cluster.fetch(unread):
            where = fetch.partition
            for records, positions[where] in fetch.slices(fetch.start):
                records = [record for record in records if record.offset < ranges[where].stop]
                found[where] += records
                if (size := size + sum(len(record.value or b"") for record in records)) >= _MAX_BYTES:
                    return found
                if positions[where] >= ranges[where].stop or len(found[where]) >= enough:
                    found[where], positions[where] = found[where][:enough], ranges[where].stop
                    break
    return found
