"""Questions to the cluster, and changes to its topics and groups. Every call blocks.

Most are sent as plain requests on the admin client's connections. Its own methods fail a whole question for one
partition, trust an old list of brokers, and hide the broker's reasons.
"""

import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from kafka.protocol.consumer import FetchRequest, ListOffsetsRequest
from kafka.protocol.metadata import MetadataRequest

from korsketch import KorsketchError

from ..config.model import Connection
from ..inputs.events.batches import split_batches
from ..records.commits import Commit, Partition
from . import internals
from .clients import PATIENCE_MS, QUICK_MS, connect
from .errors import KafkaAway, explained
from .errors.verdicts import may_pass
from .fetch import Fetch

_FETCH_BYTES, _FETCH_WAIT_MS = 2**20, 200
_LAST_FETCH_BY_NAME = 12  # of the request's versions


class Topic(NamedTuple):
    id: str  # tells it from an earlier topic of its name; empty if the broker has no ids
    leaders: dict[int, tuple[int, int]]  # of each partition: the broker, or −1, and the number of its term


class TopicRefused(KorsketchError):
    """The cluster will not create a topic with those settings."""


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._client: Any = None
        self._metadata: Any = None
        self._asked: int | None = None
        self._lock = threading.RLock()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    @contextmanager
    def _admin(self) -> Iterator[Any]:
        with self._lock, explained(self.connection):
            self._client = self._client or connect(KafkaAdminClient, self.connection, request_timeout_ms=QUICK_MS)
            try:
                yield self._client
            except TopicRefused:
                raise
            except Exception:
                self.close()  # the next call starts afresh from the bootstrap servers
                raise

    def _send(self, requests: Mapping[int | None, Any], patience_ms: int = QUICK_MS) -> list[Any]:
        with self._admin() as admin:
            return internals.send(admin, requests, patience_ms, QUICK_MS)

    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        """Those that exist, by another broker than the last time. Asking creates none."""
        names = [MetadataRequest.MetadataRequestTopic(name=name) for name in topics]
        with self._admin() as admin:
            brokers = internals.known_brokers(admin)
            self._asked = random.choice([*(brokers - {self._asked} or brokers)] or [None])
            (self._metadata,) = self._send(
                {self._asked: MetadataRequest(topics=names, allow_auto_topic_creation=False)}
            )
            if brokers != {broker.node_id for broker in self._metadata.brokers}:
                internals.learn_brokers(admin, self._metadata)
            found = {}
            for topic in self._metadata.topics:
                if topic.error_code != errors.UnknownTopicOrPartitionError.errno:
                    _check(topic.error_code, topic.name)
                    leaders = {p.partition_index: (p.leader_id, p.leader_epoch) for p in topic.partitions}
                    found[topic.name] = Topic(
                        topic.topic_id.hex if topic.topic_id and topic.topic_id.int else "", leaders
                    )
            return found

    def partition_counts(self, topics: Collection[str]) -> dict[str, int]:
        return {name: len(topic.leaders) for name, topic in self.describe(topics).items()}

    def create_topic(
        self, topic: str, partitions: int, replication: int | None, settings: Mapping[str, object], trial: bool = False
    ) -> tuple[int, dict[str, str]]:
        """−1 partitions, or no replication, follow the cluster's defaults. A trial creates nothing.

        Gives the number of replicas and all the settings that the topic gets, as far as the broker tells them.
        """
        kind = CreateTopicsRequest.CreatableTopic
        configs = [kind.CreatableTopicConfig(name=key, value=str(value)) for key, value in settings.items()]
        wanted = kind(name=topic, num_partitions=partitions, replication_factor=replication or -1, configs=configs)
        request = CreateTopicsRequest(topics=[wanted], timeout_ms=2 * PATIENCE_MS, validate_only=trial)
        with self._admin() as admin:
            self.describe([])
            (answer,) = self._send({self._metadata.controller_id: request}, 3 * PATIENCE_MS)[0].topics
            kind = errors.for_code(answer.error_code)
            if kind not in (errors.NoError, errors.TopicAlreadyExistsError):
                if may_pass(kind()) or issubclass(kind, errors.AuthorizationError):
                    raise kind(f"Create on {topic}")
                reason = " ".join((answer.error_message or kind.__name__).split())[:1000].rstrip(".")
                raise TopicRefused(f"Kafka refuses to create {topic}: {reason}; change that, or create it yourself")
            if not trial:
                admin.wait_for_topics([topic])
            return answer.replication_factor, {each.name: each.value for each in answer.configs or ()}

    def topic_settings(self, topic: str) -> tuple[int, dict[str, str]]:
        """The least number of replicas among its partitions, and its settings."""
        with self._admin():
            if topic not in self.describe([topic]):
                raise errors.UnknownTopicOrPartitionError(topic)
            replicas = min(len(partition.replica_nodes) for partition in self._metadata.topics[0].partitions)
            request = DescribeConfigsRequest(resources=[(ConfigResourceType.TOPIC, topic, None)])
            (answer,) = self._send({self._asked: request}, PATIENCE_MS)[0].results
            _check(answer.error_code, f"DescribeConfigs on {topic}")
            return replicas, {each.name: each.value for each in answer.configs}

    def alter_topic(self, topic: str, settings: Mapping[str, object], trial: bool = False) -> bool:
        """Whether the cluster allows it."""
        wanted = ConfigResource(ConfigResourceType.TOPIC, topic, {key: str(value) for key, value in settings.items()})
        with self._admin() as admin:
            answers = admin.alter_configs([wanted], validate_only=trial, raise_on_unknown=False)
        return all(answer == "OK" for some in answers.values() for answer in some.values())

    def delete_topic(self, topic: str) -> None:
        with self._admin() as admin:
            admin.delete_topics([topic])
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while self.describe([topic]) and time.monotonic() < deadline:
                time.sleep(0.1)

    def groups(self, is_wanted: Callable[[str], object]) -> dict[str, int]:
        """The number of each consumer group's members."""
        with self._admin() as admin:
            self.describe([])
            names = [each["group_id"] for each in admin.list_groups() if is_wanted(each["group_id"])]
            return {name: len(each["members"]) for name, each in admin.describe_groups(names).items()} if names else {}

    def delete_groups(self, names: Collection[str]) -> None:
        if not names:
            return
        with self._admin() as admin:
            for name, answer in admin.delete_groups(list(names)).items():
                if answer not in ("OK", "GroupIdNotFoundError"):
                    raise KorsketchError(
                        f"Kafka will not delete the group {name} ({answer}); stop its workers, and check the ACLs"
                    )

    def offsets(self, wanted: Mapping[Partition, int]) -> dict[Partition, int]:
        """For each partition: EARLIEST, LATEST, or the first at a timestamp (−1 if there is none).

        LATEST is the high watermark, past any open transaction, so a reader waits for that to end.
        """
        found = self.survey(wanted)[1] if wanted else {}
        if lacking := wanted.keys() - found.keys():
            raise KafkaAway("{} partition {} has no leader; check that Kafka is healthy".format(*min(lacking)))
        return found

    def survey(
        self, wanted: Mapping[Partition, int], committed: bool = False
    ) -> tuple[dict[str, Topic], dict[Partition, int]]:
        """Their topics, and `offsets` for those partitions that have a leader now.

        With `committed`, LATEST stops at the first open transaction.
        """

        def request(partitions: dict[str, list[Any]]) -> Any:
            topics = [kind(name=topic, partitions=some) for topic, some in partitions.items()]
            return ListOffsetsRequest(replica_id=-1, isolation_level=int(committed), topics=topics)

        def entry(where: Partition, term: int) -> Any:
            return kind.ListOffsetsPartition(
                partition_index=where.partition, current_leader_epoch=term, timestamp=wanted[where]
            )

        kind, names, found = ListOffsetsRequest.ListOffsetsTopic, {partition.topic for partition in wanted}, {}
        patience = 3 * PATIENCE_MS if any(at >= 0 for at in wanted.values()) else QUICK_MS
        with self._admin():
            before = self.describe(names)
            requests = {broker: request(some) for broker, some in _by_leader(wanted, before, entry).items()}
            for topic in (some for answer in self._send(requests, patience) for some in answer.topics):
                for each in topic.partitions:
                    if not each.error_code or not may_pass(errors.for_code(each.error_code)()):
                        _check(each.error_code, topic.name)
                        found[Partition(topic.name, each.partition_index)] = each.offset
            # A broker that has just thawed may still take itself for the leader, and give an end that is too early.
            after = self.describe(names)
        return before, {where: at for where, at in found.items() if _term(before, where) == _term(after, where)}

    def fetch(self, positions: Mapping[Partition, int], committed: bool = True) -> list[Fetch]:
        """What follows each position, after a short wait if nothing does. It is decoded as a worker decodes it."""

        def request(partitions: dict[str, list[Any]]) -> Any:
            topics = [kind(topic=topic, partitions=some) for topic, some in partitions.items()]
            limits = {"max_wait_ms": _FETCH_WAIT_MS, "min_bytes": 1, "max_bytes": 4 * _FETCH_BYTES}
            versions = {"min_version": 4, "max_version": _LAST_FETCH_BY_NAME}
            return FetchRequest(replica_id=-1, isolation_level=int(committed), topics=topics, **limits, **versions)

        def entry(where: Partition, _: int) -> Any:
            return kind.FetchPartition(
                partition=where.partition, fetch_offset=positions[where], partition_max_bytes=_FETCH_BYTES
            )

        kind, fetches = FetchRequest.FetchTopic, []
        with self._admin():
            led = _by_leader(positions, self.describe({partition.topic for partition in positions}), entry)
            if not led:
                raise errors.LeaderNotAvailableError
            for answer in self._send({broker: request(some) for broker, some in led.items()}, PATIENCE_MS):
                _check(answer.error_code, "a fetch")
                for topic, each in ((some.topic, each) for some in answer.responses for each in some.partitions):
                    start = positions[where := Partition(topic, each.partition_index)]
                    if each.error_code == errors.OffsetOutOfRangeError.errno:
                        fetches.append(Fetch(where, start, start, None))
                        continue
                    _check(each.error_code, topic)
                    if batches := list(split_batches(bytes(each.records or b""))):
                        aborted = [(t.producer_id, t.first_offset) for t in each.aborted_transactions or ()]
                        fetches.append(Fetch(where, start, batches[-1].next_offset, batches, aborted))
        return fetches

    def commits(self, group: str, partitions: Collection[Partition]) -> dict[Partition, Commit]:
        if not partitions:
            return {}
        with self._admin() as admin:
            found = admin.list_group_offsets({group: [TopicPartition(*each) for each in partitions]})[group]
        return {Partition(*each): Commit(c.offset, c.metadata or "") for each, c in found.items() if c.offset >= 0}


def _check(code: int, subject: str) -> None:
    if code:
        raise errors.for_code(code)(subject)


def _term(topics: Mapping[str, Topic], where: Partition) -> tuple[str, int, int]:
    topic = topics.get(where.topic, Topic("", {}))
    return topic.id, *topic.leaders.get(where.partition, (-1, -1))


def _by_leader(
    partitions: Collection[Partition], topics: Mapping[str, Topic], entry: Callable[[Partition, int], Any]
) -> dict[int | None, dict[str, list[Any]]]:
    entries: dict[int | None, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for where in partitions:
        _, leader, term = _term(topics, where)
        if leader >= 0:
            entries[leader][where.topic].append(entry(where, term))
    return entries
