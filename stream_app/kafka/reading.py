"""Reads a topic outside any group: to its end, or on and on for `tail`, the dashboard and the demo."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from ..config.model import Config
from ..inputs.events.record import Record
from ..records.commits import Partition
from ..stages.logs import EARLIEST, LATEST
from ..windows.times import SECOND, now
from .clients import PATIENCE_MS
from .cluster import Cluster
from .errors import KafkaAway
from .fetch import Fetch

_CHECK_EVERY = 3 * SECOND


class News(NamedTuple):
    values: list[bytes | None]
    state: str  # "live"; "loading" history; "no topic" yet; or Kafka is "away"
    why: str = ""


def records_of(fetch: Fetch) -> Iterator[Record]:
    for records, _ in fetch.slices(fetch.start):
        yield from records


def read_whole(cluster: Cluster, partition: Partition, position: int = 0) -> Iterator[Record]:
    """Every record that a partition holds now from an offset on, of aborted transactions too."""
    end, moved = cluster.offsets({partition: LATEST})[partition], now()
    while position < end:
        for fetch in cluster.fetch({partition: position}, committed=False):
            yield from records_of(fetch)
            reached = fetch.end if fetch.batches else cluster.offsets({partition: EARLIEST})[partition]
            if reached > position:
                position, moved = reached, now()
        if now() - moved > PATIENCE_MS:
            raise KafkaAway(f"cannot read {partition.topic} to its end; check that Kafka is healthy")


def read_at(cluster: Cluster, partition: Partition, offsets: Sequence[int]) -> Iterator[Record]:
    """The records at those rising offsets, but for any that compaction has removed."""
    wanted, place = set(offsets), 0
    while place < len(offsets):
        if not (fetches := cluster.fetch({partition: offsets[place]}, committed=False)) or not fetches[0].batches:
            raise KafkaAway(f"cannot read {partition.topic} again; check that Kafka is healthy")
        some = [
            b for b in fetches[0].batches if bisect_left(offsets, b.base_offset) < bisect_left(offsets, b.next_offset)
        ]
        yield from (each for each in records_of(replace(fetches[0], batches=some)) if each.offset in wanted)
        place = bisect_left(offsets, fetches[0].end, place + 1)


def follow(config: Config, history: int | None = None, topic: str | None = None) -> Iterator[News]:
    """Yields at least once a second while Kafka answers, from the last `history` offsets or the start.

    By default the topic is that of the estimates.
    """
    positions: dict[str, dict[Partition, int]] = {}  # by the topic's id
    with closing(Cluster(config.connection)) as cluster:
        while True:
            try:
                yield from _follow_partitions(cluster, topic or config.topics.estimates, positions, history)
            except KafkaAway as error:
                yield News([], "away", str(error))
            time.sleep(0.5)


def _follow_partitions(
    cluster: Cluster, name: str, known: dict[str, dict[Partition, int]], history: int | None
) -> Iterator[News]:
    """Ends when the topic or its partitions change."""
    if not (topic := cluster.describe([name]).get(name)):
        yield News([], "no topic", f"{name} does not exist yet; a worker creates it")
        return
    partitions, positions = [Partition(name, number) for number in topic.leaders], known.setdefault(topic.id, {})
    starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
    for partition, start in starts.items():
        if not start <= positions.get(partition, -1) <= ends[partition]:
            positions[partition] = start if history is None else max(start, ends[partition] - history)
    checked = now()
    while True:
        if now() - checked >= _CHECK_EVERY:
            if cluster.describe([name]).get(name) != topic:
                return
            checked = now()
        fetches = cluster.fetch(positions)
        if any(fetch.batches is None for fetch in fetches):
            return
        values = [record.value for fetch in fetches for record in records_of(fetch)]
        positions |= {fetch.partition: fetch.end for fetch in fetches}
        is_loading = fetches and any(positions[partition] < end for partition, end in ends.items())
        yield News(values, "loading" if is_loading else "live")
