"""Sends events, for `korsketch send` and the demo."""

from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import KafkaProducer

from ..config.model import Connection
from .clients import connect
from .cluster import Cluster
from .errors import explained

_IN_FLIGHT = 20_000  # the producer's own buffer has no limit


def ensure_topic(connection: Connection, topic: str, partitions: int = -1) -> bool:
    """Whether it had to be created."""
    with closing(Cluster(connection)) as cluster:
        if is_new := not cluster.partition_counts([topic]):
            cluster.create_topic(topic, partitions, None, {})
        return is_new


class Sender:
    def __init__(self, connection: Connection) -> None:
        self._connection, self.delivered = connection, 0
        self._producer = connect(
            KafkaProducer,
            connection,
            allow_auto_create_topics=False,
            linger_ms=50,
            batch_size=2**18,
            delivery_timeout_ms=30_000,
            max_block_ms=30_000,
        )

    def send(self, topic: str, values: Iterable[bytes]) -> None:
        """Returns once all are delivered. If `values` raises, those before are delivered first."""
        deliveries: list[Any] = []
        with explained(self._connection):
            try:
                for value in values:
                    deliveries.append(self._producer.send(topic, value))
                    if len(deliveries) == _IN_FLIGHT:
                        self._await(deliveries)
            finally:
                self._await(deliveries)

    def _await(self, deliveries: list[Any]) -> None:
        self._producer.flush()
        waiting, deliveries[:] = list(deliveries), []
        for delivery in waiting:
            if delivery.failed():
                raise delivery.exception
            self.delivered += 1

    def close(self) -> None:
        self._producer.close(timeout=1)
