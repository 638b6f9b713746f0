"""Makes deletions take effect: of private records in a compacted topic, and of a whole deployment."""

import re
import time
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config
from ...records.claims import KEY_START
from ...records.commits import Partition
from ...records.shards import SHARD_PARTITIONS, clock_record
from ..cluster import Cluster
from ..log import KafkaLog

_BRIEF_MS, _ROUNDS = 500, 4  # a changed setting takes a moment to reach each broker


def close_segments(cluster: Cluster, topic: str) -> bool:
    """Kafka compacts only closed segments, and closes one only when a record comes after `segment.ms`."""
    usual = cluster.topic_settings(topic)[1].get("segment.ms")
    try:
        if not usual or not cluster.alter_topic(topic, {"segment.ms": _BRIEF_MS}):
            return False
        for _ in range(_ROUNDS):
            time.sleep(1.2 * _BRIEF_MS / 1000)
            KafkaLog(cluster).append(clock_record(topic, number) for number in range(SHARD_PARTITIONS))
    finally:
        if usual:
            cluster.alter_topic(topic, {"segment.ms": usual})
    return True


class Deployment(NamedTuple):
    topics: list[str]  # the private log last, as it guards the others
    groups: list[str]
    keeps_sketches: bool


def deployment_of(cluster: Cluster, config: Config) -> Deployment:
    """Refuses while a worker runs."""
    groups = cluster.groups(re.compile(re.escape(config.prefix) + r"(\.snapshot|\.merge\.[0-9a-f]{12})?").fullmatch)
    if busy := [name for name, members in groups.items() if members]:
        raise KorsketchError(
            f"a worker is still in the group {busy[0]}; stop every worker, wait for its session_timeout, and try again"
        )
    names = config.topics
    present = cluster.describe([names.estimates, names.rejected, names.sketches, names.shards])
    is_shared = names.sketches in present and _is_shared(KafkaLog(cluster), config)
    own = [names.estimates, names.rejected, *([] if is_shared else [names.sketches]), names.shards]
    return Deployment([topic for topic in own if topic in present], sorted(groups), is_shared)


def _is_shared(log: KafkaLog, config: Config) -> bool:
    """By its name, by the file's merges and matches, or by a record of a stream that was never ours."""
    ours = set(config.all_streams)
    for partition in log.partitions([config.topics.shards]):
        ours |= {_stream_of(record.key) for record in log.read(partition)}
    matched = {each.stream for s in config.streams.values() if (each := s.matching) and each.stream}
    if config.topics.sketches != f"{config.prefix}.sketches" or matched.union(*config.merges.values()) - ours:
        return True
    keys = (record.key or b"" for record in log.read(Partition(config.topics.sketches, 0)))
    return any(_stream_of(key) not in ours for key in keys if not key.startswith(KEY_START))


def _stream_of(key: bytes | None) -> str:
    return (key or b"").partition(b"/")[0].decode(errors="replace")


def delete_deployment(cluster: Cluster, found: Deployment) -> None:
    cluster.delete_groups(found.groups)
    for topic in found.topics:
        cluster.delete_topic(topic)
