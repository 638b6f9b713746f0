"""The worker's topics: their settings, their creation, and what it demands of those that exist."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from kafka import TopicPartition

from korsketch import KorsketchError

from ..config.model import ROLES, Config
from ..stages.ingest.progress import Partition
from ..stages.private import SHARD_PARTITIONS
from ..windows.times import DAY, HOUR, SECOND, now
from .clients import PATIENCE_MS, open_reader
from .cluster import LATEST, Cluster
from .errors import KafkaAway


@dataclass(frozen=True)
class _Topic:
    name: str
    roles: tuple[str, ...]
    partitions: int
    settings: dict[str, object]


def _topics(config: Config) -> list[_Topic]:
    shards = {
        "cleanup.policy": "compact",
        # A draft that the log lost after its publication would be noised again.
        "flush.messages": 1,
        "unclean.leader.election.enable": "false",
        "message.timestamp.type": "LogAppendTime",  # so that a worker can check its clock
        # Only closed segments are compacted, so small ones keep the topic small and a restart quick.
        "segment.ms": 600 * SECOND,
        "segment.bytes": 32 * 2**20,
        "min.cleanable.dirty.ratio": 0.1,
        "delete.retention.ms": HOUR,
    }
    rejected = {"cleanup.policy": "delete", "retention.ms": 7 * DAY, "retention.bytes": 2**30, "segment.bytes": 2**27}
    names = config.topics
    return [
        _Topic(names.shards, ("ingest", "snapshot"), SHARD_PARTITIONS, shards),
        _Topic(names.rejected, ("ingest",), 1, rejected),
        _Topic(names.sketches, ROLES, 1, {"cleanup.policy": "delete", "retention.ms": 7 * DAY}),
        _Topic(names.estimates, ("merge",), 1, {"cleanup.policy": "compact,delete", "retention.ms": 400 * DAY}),
    ]


def needed_topics(config: Config, roles: Collection[str]) -> list[str]:
    ours = [topic.name for topic in _topics(config) if set(topic.roles) & set(roles)]
    return ours + (config.input_topics if "ingest" in roles else [])


def check_topics(cluster: Cluster, config: Config, roles: Collection[str]) -> list[str]:
    """Refuses a cluster that the roles cannot run on. Returns the topics that are still to be created."""
    needed = needed_topics(config, roles)
    counts = cluster.partition_counts(needed)
    for stream in config.streams.values():
        if "ingest" in roles and (absent := [topic for topic in stream.topics if topic not in counts]):
            raise KorsketchError(
                f"streams.{stream.name}.topic: the topic {absent[0]} does not exist; correct its name, or create it"
            )
    shards, sketches = config.topics.shards, config.topics.sketches
    if counts.get(sketches, 1) != 1:
        raise KorsketchError(f"{sketches} must have one partition, so that one worker sees every release; recreate it")
    if counts.get(shards, SHARD_PARTITIONS) < SHARD_PARTITIONS:
        raise KorsketchError(f"{shards} must have {SHARD_PARTITIONS} partitions; add the rest")
    if shards in counts and cluster.topic_settings(shards)["cleanup.policy"] != "compact":
        raise KorsketchError(f"{shards} would forget what has been released; set its cleanup.policy to compact alone")
    return [name for name in needed if name not in counts]


def create_topics(cluster: Cluster, config: Config, roles: Collection[str]) -> None:
    missing = check_topics(cluster, config, roles)
    for topic in _topics(config):
        if topic.name in missing:
            cluster.create_topic(topic.name, topic.partitions, config.replication, topic.settings)


def read_whole(cluster: Cluster, partition: Partition, first: int = 0) -> Iterator[Any]:
    """Every record that a partition holds now from an offset on, of aborted transactions too."""
    end, where = cluster.offsets({partition: LATEST})[partition], TopicPartition(*partition)
    if end <= first:
        return
    with open_reader(cluster.connection, "read_uncommitted") as reader:
        reader.assign([where])
        reader.seek(where, first)
        position, deadline = None, 0
        while (reached := reader.position(where, timeout_ms=PATIENCE_MS)) is None or reached < end:
            if reached != position:
                position, deadline = reached, now() + 3 * PATIENCE_MS
            if now() > deadline:
                raise KafkaAway(f"cannot read {partition.topic} to its end; check that Kafka is healthy")
            yield from reader.poll(200).get(where, ())
