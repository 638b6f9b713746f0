"""A worker process: prepares the cluster, runs its roles, and serves its health and metrics."""

import asyncio
import gc
import logging
import sys
from collections.abc import Collection, Iterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.errors import retry_while_away
from ..kafka.registrations import Registrar
from ..kafka.topics import create_topics, needed_topics
from ..stages.rounds import check_keys
from ..windows.times import SECOND, now
from .driver import patch_aiokafka
from .ingest_role import IngestRole
from .merge_role import MergeRole
from .outbox import Outbox
from .role import Role
from .snapshot_role import SnapshotRole

log = logging.getLogger(__name__)
_WATCH_SECONDS = 3
_AWAY_AFTER = 15 * SECOND


class Worker:
    def __init__(self, config: Config, role_names: Collection[str]) -> None:
        self._config, self._role_names = config, role_names
        self._cluster = Cluster(config.connection)
        self._roles: list[Role] = []
        self._heard = 0
        self._process = ProcessCollector(registry=None)

    async def run(self) -> None:
        """Ends only by an error."""
        config, cluster, names = self._config, self._cluster, self._role_names
        if {"ingest", "snapshot"} & set(names):
            check_keys(config)
        patch_aiokafka()
        await retry_while_away(create_topics, cluster, config, names)
        outbox = Outbox(config.connection)
        await outbox.start()
        registrar = Registrar(cluster, config)
        if "ingest" in names:
            await retry_while_away(registrar.register)
            self._roles.append(IngestRole(config, cluster, outbox, registrar))
        elif "snapshot" in names:
            await retry_while_away(registrar.read)
        others = {"snapshot": SnapshotRole, "merge": MergeRole}
        self._roles += [role(config, cluster, outbox) for name, role in others.items() if name in names]
        # Each slice makes thousands of short-lived objects with no cycles. Collecting among them is waste.
        gc.freeze()
        gc.set_threshold(50_000)
        bytes(30 * 2**20)  # having freed so large a block, glibc keeps one slice's pages for the next
        sys.setswitchinterval(0.001)  # a snapshot passes between threads dozens of times, behind a busy agent
        await asyncio.gather(self._watch(), *(role.run() for role in self._roles))

    async def stop(self) -> None:
        await asyncio.gather(*(role.stop() for role in self._roles if role.has_joined))

    async def _watch(self) -> None:
        """Says why nothing happens while Kafka is away, or a topic has been deleted."""
        needed = needed_topics(self._config, self._role_names)
        while True:
            counts = await retry_while_away(self._cluster.partition_counts, needed)
            if missing := set(needed) - set(counts):
                log.error("Waiting: the topic %s has been deleted", min(missing))
            else:
                self._heard = now()
            await asyncio.sleep(_WATCH_SECONDS)

    def collect(self) -> Iterator[Metric]:
        yield from self._process.collect()
        for role in self._roles:
            yield from role.metrics()

    def web_app(self) -> web.Application:
        async def metrics(_: web.Request) -> web.Response:
            return web.Response(body=generate_latest(self), headers={"Content-Type": CONTENT_TYPE_LATEST})

        async def health(_: web.Request) -> web.Response:
            if now() - self._heard > _AWAY_AFTER:
                return web.Response(status=503, text="waiting for Kafka or a topic\n")
            if not all(role.has_joined for role in self._roles):
                return web.Response(status=503, text="joining its consumer groups\n")
            return web.Response(text="ok\n")

        app = web.Application()
        app.add_routes([web.get("/metrics", metrics), web.get("/health", health)])
        return app
