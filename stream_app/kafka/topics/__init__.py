"""Creates the worker's topics with what the cluster allows, and says what it demands of those that exist."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config
from ...records.shards import SHARD_PARTITIONS
from ..cluster import Cluster, TopicRefused
from .settings import LAG, OwnTopic, own_topics, risks

_NO_LIMIT = 2**62


class Preparation(NamedTuple):
    missing: list[str]
    notes: list[str]  # on settings that the cluster refuses
    risks: list[str]


def needed_topics(config: Config, roles: Collection[str]) -> list[str]:
    """Of the worker's own."""
    return [topic.name for topic in own_topics(config) if set(topic.roles) & set(roles)]


def absent_inputs(config: Config, present: Collection[str]) -> dict[str, str]:
    """By stream, a topic of its events that does not exist."""
    return {name: topic for name, each in config.streams.items() for topic in each.topics if topic not in present}


def no_input(absent: Mapping[str, str]) -> KorsketchError:
    name, topic = next(iter(absent.items()))
    return KorsketchError(f"streams.{name}.topic: the topic {topic} does not exist; correct its name, or create it")


def prepare_topics(cluster: Cluster, config: Config, roles: Collection[str], trial: bool = False) -> Preparation:
    """Refuses a cluster that the roles cannot run on. A trial only asks whether the missing ones could be made."""
    needed, shards = needed_topics(config, roles), config.topics.shards
    counts = cluster.partition_counts(needed)
    _check_partitions(config, counts)
    found = Preparation([name for name in needed if name not in counts], [], [])
    private = cluster.topic_settings(shards) if shards in counts else None
    for topic in own_topics(config):
        if topic.name in found.missing:
            allowed, outcome = _negotiate(cluster, config, topic)
            if refused := [key for key, values in topic.wanted.items() if allowed.get(key) != values[0]]:
                instead = ", ".join(f"{key}={allowed[key]}" if key in allowed else f"its own {key}" for key in refused)
                found.notes.append(f"The cluster limits the settings of {topic.name}, which gets {instead}.")
            if not trial:
                cluster.create_topic(topic.name, topic.partitions, config.replication, allowed)
            if topic.name == shards:
                private = outcome if trial else cluster.topic_settings(shards)
    if private:
        if private[1].get("cleanup.policy", "").lower() != "compact":
            raise KorsketchError(
                f"{shards} would forget what has been released; set its cleanup.policy to compact alone"
            )
        found.risks.extend(risks(shards, *private))
        if shards in counts and int(private[1].get(LAG) or 0) > _NO_LIMIT:
            found.notes.extend(_limit_lag(cluster, config, trial))
    return found


def _limit_lag(cluster: Cluster, config: Config, trial: bool) -> list[str]:
    """Of a private log that an earlier release made, or its operator."""
    (topic,) = (each for each in own_topics(config) if each.name == config.topics.shards)
    if any(cluster.alter_topic(topic.name, {LAG: value}, trial) for value in topic.wanted[LAG]):
        return []
    return [f"Deleted hashes may stay in {topic.name} for long; set its {LAG} to {topic.wanted[LAG][0]}."]


def _check_partitions(config: Config, counts: dict[str, int]) -> None:
    shards, sketches = config.topics.shards, config.topics.sketches
    if counts.get(sketches, 1) != 1:
        raise KorsketchError(f"{sketches} must have one partition, so that one worker sees every release; recreate it")
    if counts.get(shards, SHARD_PARTITIONS) < SHARD_PARTITIONS:
        raise KorsketchError(f"{shards} must have {SHARD_PARTITIONS} partitions; add the rest")


def _negotiate(
    cluster: Cluster, config: Config, topic: OwnTopic
) -> tuple[dict[str, object], tuple[int, dict[str, str]]]:
    """The settings to create it with, and the replicas and settings that it would then have.

    Services word their refusals as they please, so each setting is tried.
    """

    allowed, replicas, given = topic.needed, 0, dict[str, str]()

    def attempt(more: dict[str, object]) -> None:
        nonlocal allowed, replicas, given
        replicas, given = cluster.create_topic(topic.name, topic.partitions, config.replication, allowed | more, True)
        allowed = allowed | more

    try:
        attempt({key: values[0] for key, values in topic.wanted.items()})
    except TopicRefused:
        for key, values in topic.wanted.items():
            for value in values:
                with suppress(TopicRefused):
                    attempt({key: value})
                    break
        attempt({})  # if no setting was the cause, this tells what is
    # With fewer replicas, this would stop the worker whenever one broker restarts.
    if topic.name == config.topics.shards and replicas >= 3 and given.get("min.insync.replicas", "1") == "1":
        with suppress(TopicRefused):
            attempt({"min.insync.replicas": 2})
    # Redpanda answers a trial with the cluster's defaults, and not with what it has just accepted.
    return allowed, (replicas, given | {key: str(value) for key, value in allowed.items()})
