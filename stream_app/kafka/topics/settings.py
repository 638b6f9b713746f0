"""The worker's topics: the settings that each must have, and those that it is better with."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...config.model import ROLES, Config
from ...records.shards import SHARD_PARTITIONS
from ...windows.times import DAY, HOUR, SECOND

LAG = "max.compaction.lag.ms"


@dataclass(frozen=True)
class OwnTopic:
    name: str
    roles: tuple[str, ...]
    partitions: int
    needed: dict[str, object]
    wanted: dict[str, tuple[object, ...]]  # for each setting, the values to try in turn


def own_topics(config: Config) -> list[OwnTopic]:
    shards: dict[str, tuple[object, ...]] = {
        # A draft that the log lost after its publication would be noised again. `risks` judges what the cluster gave.
        "flush.messages": (1,),
        "unclean.leader.election.enable": ("false",),
        "message.timestamp.type": ("LogAppendTime",),  # so that a worker can check its clock
        LAG: (HOUR, 6 * HOUR, 7 * DAY),  # so that deleted hashes leave the log, however few they are
        # The rest only tune. Only closed segments are compacted, so small ones keep the topic small.
        "segment.ms": (600 * SECOND, 4 * HOUR),
        "segment.bytes": (32 * 2**20, 50 * 2**20),
        "min.cleanable.dirty.ratio": (0.1,),
        "delete.retention.ms": (HOUR,),
    }
    week: dict[str, tuple[object, ...]] = {"cleanup.policy": ("delete",), "retention.ms": (7 * DAY, DAY)}
    estimates: dict[str, tuple[object, ...]] = {
        "cleanup.policy": ("compact,delete", "delete"),
        "retention.ms": (400 * DAY, 90 * DAY, 7 * DAY),
    }
    names = config.topics
    return [
        OwnTopic(names.shards, ("ingest", "snapshot"), SHARD_PARTITIONS, {"cleanup.policy": "compact"}, shards),
        OwnTopic(names.rejected, ("ingest",), 1, {}, week | {"retention.bytes": (2**30,), "segment.bytes": (2**27,)}),
        OwnTopic(names.sketches, ROLES, 1, {}, week),
        OwnTopic(names.estimates, ("merge",), 1, {}, estimates),
    ]


def risks(topic: str, replicas: int, settings: Mapping[str, str]) -> list[str]:
    """How the private log could fail us, by what the cluster says of it."""
    # Redpanda has no flush.messages. It flushes before it answers, unless it caches writes.
    caching = settings.get("write.caching")
    flushes = caching in ("false", "disabled") if caching else settings.get("flush.messages") == "1"
    twice, found = "and a window then be released twice, with twice the ε", []
    if not flushes and min(replicas, int(settings.get("min.insync.replicas") or 1)) < 2:
        found.append(
            f"{topic} could lose an acknowledged record in a crash, {twice}; "
            "give it flush.messages=1, or 3 replicas and min.insync.replicas=2"
        )
    if replicas > 1 and settings.get("unclean.leader.election.enable") == "true":
        found.append(
            f"{topic} could lose an acknowledged record in an election, {twice}; "
            "set its unclean.leader.election.enable to false"
        )
    if settings.get("message.timestamp.type") != "LogAppendTime":
        found.append(
            f"{topic} does not tell Kafka's time, so a worker whose clock is ahead would close windows early; "
            "set its message.timestamp.type to LogAppendTime"
        )
    return found
