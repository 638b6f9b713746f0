"""Follows a public topic, for `tail`, the dashboard and the demo."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from kafka import TopicPartition

from ..config.model import Config
from ..stages.ingest.progress import Partition
from ..windows.times import SECOND, now
from .clients import open_reader
from .cluster import EARLIEST, LATEST, Cluster
from .errors import KafkaAway

_CHECK_EVERY = 3 * SECOND


class News(NamedTuple):
    values: list[bytes | None]
    state: str  # "live"; "loading" history; "no topic" yet; or Kafka is "away"
    why: str = ""


def follow(config: Config, history: int | None = None, topic: str | None = None) -> Iterator[News]:
    """Yields at least once a second while Kafka answers, from the last `history` offsets or the start.

    By default the topic is that of the estimates.
    """
    positions: dict[Partition, int] = {}
    with closing(Cluster(config.connection)) as cluster:
        while True:
            try:
                yield from _follow_partitions(cluster, topic or config.topics.estimates, positions, history)
            except KafkaAway as error:
                yield News([], "away", str(error))
            time.sleep(0.5)


def _follow_partitions(
    cluster: Cluster, topic: str, positions: dict[Partition, int], history: int | None
) -> Iterator[News]:
    """Ends when the topic's partitions change."""
    counts = cluster.partition_counts([topic])
    if not counts:
        positions.clear()
        yield News([], "no topic", f"{topic} does not exist yet; a worker creates it")
        return
    partitions = [Partition(topic, number) for number in range(counts[topic])]
    starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
    with open_reader(cluster.connection) as reader:
        reader.assign([TopicPartition(*partition) for partition in partitions])
        for partition, start in starts.items():
            first = start if history is None else max(start, ends[partition] - history)
            reader.seek(TopicPartition(*partition), positions.setdefault(partition, first))
        checked = now()
        while True:
            # A consumer alone would wait in silence for a broker that has gone.
            if now() - checked >= _CHECK_EVERY:
                if cluster.partition_counts([topic]) != counts:
                    return
                checked = now()
            records = [record for some in reader.poll(500).values() for record in some]
            positions |= {Partition(topic, record.partition): record.offset + 1 for record in records}
            is_loading = records and any(positions[partition] < end for partition, end in ends.items())
            yield News([record.value for record in records], "loading" if is_loading else "live")
