"""aiokafka's connections, made to get past a broker that is frozen or gone. It uses private parts, as driver.py does.

As it comes, the client connects to one broker at a time, asks one at a time where the leaders are, and waits out its
whole time-out for each. It also never returns to its bootstrap servers.
"""

import asyncio
import random
from contextlib import nullcontext
from functools import partial
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.cluster import ClusterMetadata
from aiokafka.protocol.metadata import MetadataRequest

from ..kafka.clients import first_answer

METADATA_EVERY_MS = 1500  # how soon new partitions and leaders are noticed
_LEAST_PAUSE = 0.1  # seconds. While a partition has no leader, aiokafka asks without any


class Network(AIOKafkaClient):  # type: ignore[misc]
    _get_conn_lock = nullcontext()

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cluster = ClusterMetadata(bootstrap_servers=options["bootstrap_servers"])
        self._servers = [broker.nodeId for broker in self.cluster.brokers()]
        self._connecting: dict[tuple[object, int], asyncio.Task[Any]] = {}
        self._informant: object = None
        self._asked_at = 0.0

    async def bootstrap(self) -> None:
        while not await self._metadata_update(self.cluster, []):
            await asyncio.sleep(1)
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def _get_conn(self, node_id: object, *, group: int = ConnectionGroup.DEFAULT, no_hint: bool = False) -> Any:
        key = node_id, group
        if key in self._conns and self._conns[key].connected():
            return self._conns[key]
        if key not in self._connecting:
            self._connecting[key] = asyncio.create_task(super()._get_conn(node_id, group=group))
            self._connecting[key].add_done_callback(lambda _: self._connecting.pop(key))
        await asyncio.wait([task := self._connecting[key]])
        return None if task.cancelled() else task.result()

    async def send(self, node_id: object, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        if (line := await self._get_conn(node_id, group=group)) is None:
            raise errors.NodeNotReadyError(node_id)
        try:
            return await line.send(request)
        except TimeoutError:
            line.close()
            raise errors.RequestTimedOutError from None

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> bool:
        async def ask(node: object) -> tuple[object, Any]:
            # By default, asking would create a mistyped or deleted topic.
            answer = await self.send(node, MetadataRequest(list(topics or ()), allow_auto_topic_creation=False))
            if not answer.brokers:
                raise errors.MetadataEmptyBrokerList
            return node, answer

        await asyncio.sleep(self._asked_at + _LEAST_PAUSE - self._loop.time())
        self._asked_at = self._loop.time()
        brokers = [broker.nodeId for broker in self.cluster.brokers()]
        # Staying with one broker keeps the news in order. A change now and then gets past one that is cut off.
        brokers.sort(key=lambda node: random.random() - 0.9 * (node == self._informant))
        try:
            self._informant, answer = await first_answer(
                partial(ask, n) for n in dict.fromkeys(brokers + self._servers)
            )
        except ExceptionGroup:
            return False
        cluster_metadata.update_metadata(answer)
        self._drop_unlisted({broker[0] for broker in answer.brokers})
        return True

    def _drop_unlisted(self, listed: set[object]) -> None:
        """The cluster has given up on them, and their work has gone to others. Their requests fail, and are retried."""
        for (node, _), task in self._connecting.items():
            if node not in listed:
                task.cancel()
        for (node, _), line in self._conns.items():
            if node not in listed:
                line.close()
