"""Tries each stream on the latest events of its topic, for `korsketch check`."""

from collections import Counter
from collections.abc import Iterator

from kafka import TopicPartition

from ..config.model import Config
from ..inputs.events.batch import Batch, Decoder
from ..inputs.events.local import LocalEvent, LocalEvents
from ..inputs.events.schemas import Schemas
from ..stages.ingest.progress import Partition
from .clients import open_reader
from .cluster import EARLIEST, LATEST, Cluster
from .errors import Unreadable

_SAMPLE = 100  # events of each partition


def doubts(cluster: Cluster, config: Config) -> Iterator[str]:
    """A line for each stream that would count none of them. Avro is not tried."""
    for topic, partitions in cluster.partition_counts(config.input_topics).items():
        streams = [s for s in config.streams.values() if topic in s.topics and s.source.format in ("json", "text")]
        try:
            events = _latest(cluster, [Partition(topic, n) for n in range(partitions)]) if streams else []
        except Unreadable:  # a worker may well read it
            yield f"the streams of {topic} were not tried, as a recent record is corrupt or has an odd header"
            continue
        if not events:
            continue
        batch = Batch(LocalEvents(events), Decoder([stream.source for stream in streams], Schemas()))
        for stream in streams:
            taken = batch.take(stream.source, stream.scheme.layout.seed, stream.scheme.normalize)
            if not len(taken.times):
                rejected = taken.problems
                why = Counter(rejected.values()).most_common(1)[0][0] if rejected else "none matches `where`"
                yield f"streams.{stream.name} would count none of {len(events):,} recent events of {topic}: {why}"


def _latest(cluster: Cluster, partitions: list[Partition]) -> list[LocalEvent]:
    starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
    firsts = {TopicPartition(*p): max(starts[p], end - _SAMPLE) for p, end in ends.items() if end > starts[p]}
    if not firsts:
        return []
    with open_reader(cluster.connection) as reader:
        reader.assign(list(firsts))
        for partition, first in firsts.items():
            reader.seek(partition, first)
        records = [record for some in reader.poll(3000).values() for record in some]
    return [LocalEvent(r.offset, r.timestamp, r.value, r.key, r.headers) for r in records]
