"""Questions to the cluster, and the creation of topics. Every call blocks."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.errors import (
    KafkaError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from ..config.model import Connection
from ..stages.ingest.progress import Commit, Partition
from .clients import connect
from .errors import explained

EARLIEST, LATEST = int(OffsetSpec.EARLIEST), int(OffsetSpec.LATEST)


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._client: Any = None
        self._lock = threading.Lock()

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    @contextmanager
    def _admin(self) -> Iterator[Any]:
        with self._lock, explained(self.connection):
            self._client = self._client or connect(KafkaAdminClient, self.connection)
            try:
                yield self._client
            except KafkaError:
                self.close()  # the next call starts afresh from the bootstrap servers
                raise

    def partition_counts(self, topics: Collection[str]) -> dict[str, int]:
        """Of those that exist. Asking creates none."""
        with self._admin() as admin:
            counts = {}
            for topic in admin.describe_topics(list(topics)) if topics else ():
                if not topic["error_code"]:
                    counts[topic["name"]] = len(topic["partitions"])
                elif for_code(topic["error_code"]) is not UnknownTopicOrPartitionError:
                    raise for_code(topic["error_code"])(topic["name"])
            return counts

    def create_topic(
        self, topic: str, partitions: int, replication: int | None, settings: Mapping[str, object]
    ) -> None:
        """−1 partitions, or no replication, follow the cluster's defaults."""
        configs = {key: str(value) for key, value in settings.items()}
        options = {"num_partitions": partitions, "replication_factor": replication or -1, "configs": configs}
        with self._admin() as admin:
            with suppress(TopicAlreadyExistsError):
                admin.create_topics({topic: options})
            admin.wait_for_topics([topic])

    def topic_settings(self, topic: str) -> dict[str, str]:
        with self._admin() as admin:
            resource = ConfigResource(ConfigResourceType.TOPIC, topic)
            described = admin.describe_configs([resource], config_filter="all").get("topic", {}).get(topic)
            if not described:
                raise TopicAuthorizationFailedError(f"DescribeConfigs on {topic}")
            return {key: entry["value"] for key, entry in described.items()}

    def offsets(self, wanted: Mapping[Partition, int]) -> dict[Partition, int]:
        """For each partition: EARLIEST, LATEST, or the first at a timestamp (−1 if there is none).

        LATEST is the high watermark, past any open transaction, so a reader waits for that to end.
        """
        if not wanted:
            return {}
        with self._admin() as admin:
            found = admin.list_partition_offsets({TopicPartition(*each): at for each, at in wanted.items()})
        return {Partition(*each): answer.offset for each, answer in found.items()}

    def commits(self, group: str, partitions: Collection[Partition]) -> dict[Partition, Commit]:
        if not partitions:
            return {}
        with self._admin() as admin:
            found = admin.list_group_offsets({group: [TopicPartition(*each) for each in partitions]})[group]
        return {Partition(*each): Commit(c.offset, c.metadata or "") for each, c in found.items() if c.offset >= 0}
