"""Tries each stream on the latest events of its topics, for `korsketch check`."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from ..config.model import Config
from ..inputs.events.batch import Batch, Decoder
from ..inputs.events.registry import RegistryAway
from ..inputs.events.schemas import Schemas, SchemasNeeded
from ..inputs.events.source import Events, Source
from ..inputs.events.values import Values
from ..records.commits import Partition
from ..stages.ingest.trial import Trial
from ..windows.schedule import Schedule
from ..windows.times import now
from .cluster import EARLIEST, LATEST, Cluster
from .record_columns import Records

_SAMPLE, _LEAST = 3000, 20  # records of a topic, and at least of each partition
_MAX_BYTES, _PATIENCE = 32 * 2**20, 5  # the second in seconds


def report(cluster: Cluster, config: Config, deployed: Mapping[str, Schedule]) -> dict[str, list[str]]:
    """For each stream, the lines to print. None holds an id."""
    lines, schemas = defaultdict[str, list[str]](list), Schemas()
    for topic, partitions in sorted(cluster.partition_counts(config.input_topics).items()):
        slices = [each for each in _latest(cluster, topic, partitions) if len(each.offsets)]
        read = partial(_read, config, schemas, _Sample(slices)) if slices else None
        for name, stream in config.streams.items():
            if topic in stream.topics:
                try:
                    trial = Trial(stream, topic, deployed.get(name), read, now()) if read else None
                    lines[name] += trial.lines() if trial else [f"{topic} has no recent events to try"]
                except RegistryAway as error:
                    problem = f"the schema registry does not answer ({error}); check its url and login"
                    lines[name].append(f"warning: streams.{name}: {problem}")
    return dict(lines)


def _read(config: Config, schemas: Schemas, events: Events, source: Source) -> Batch:
    decoder = Decoder([source], schemas)
    while True:
        try:
            return Batch(events, decoder)
        except SchemasNeeded as needed:
            assert config.registry is not None
            schemas.learn(asyncio.run(config.registry.look_up(needed.schema_ids)))


def _latest(cluster: Cluster, topic: str, count: int) -> list[Records]:
    partitions, slices, size = [Partition(topic, n) for n in range(count)], [], 0
    starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
    positions = {each: max(starts[each], ends[each] - max(_SAMPLE // count, _LEAST)) for each in partitions}
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline and (unread := {p: at for p, at in positions.items() if at < ends[p]}):
        for fetch in cluster.fetch(unread):
            for records, position in fetch.slices(fetch.start):
                slices.append(records)
                positions[fetch.partition], size = position, size + int(records.values.sizes.sum())
                if size >= _MAX_BYTES:
                    return slices
    return slices


class _Sample:
    def __init__(self, slices: list[Records]) -> None:
        self._slices = slices
        self.offsets = np.concatenate([each.offsets for each in slices])
        self.timestamps = np.concatenate([each.timestamps for each in slices])
        self.keys = Values.of([key for each in slices for key in each.keys.each])
        self.values = Values.of([value for each in slices for value in each.values.each])

    def header(self, name: str) -> list[bytes | None]:
        return [value for each in self._slices for value in each.header(name)]
