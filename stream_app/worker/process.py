"""A worker process: prepares the cluster, runs its roles, and serves its health and metrics."""

import asyncio
import gc
import logging
import sys
from collections.abc import Collection, Iterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from korsketch import KorsketchError

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.errors import KafkaAway, retry_while_away
from ..kafka.registrations import Registrar
from ..kafka.topics import needed_topics, prepare_topics
from ..records.shards import START_AGAIN
from ..stages.agreements.rounds import check_keys
from ..windows.times import now
from .driver import patch_aiokafka
from .health import STALLED_AFTER
from .ingest_role import IngestRole
from .merge_role import MergeRole
from .outbox import Outbox
from .role import Role
from .snapshot_role import SnapshotRole

log = logging.getLogger(__name__)
_WATCH_SECONDS = 3


class Worker:
    def __init__(self, config: Config, role_names: Collection[str]) -> None:
        self._config, self._role_names = config, role_names
        self._cluster, self._outbox = Cluster(config.connection), Outbox(config.connection)
        self._roles: list[Role] = []
        self._heard = 0
        self._process = ProcessCollector(registry=None)

    async def run(self) -> None:
        """Ends only by an error."""
        config, cluster, outbox, names = self._config, self._cluster, self._outbox, self._role_names
        if {"ingest", "snapshot"} & set(names):
            check_keys(config)
        patch_aiokafka()
        _, notes, risks = await retry_while_away(prepare_topics, cluster, config, names)
        for note in notes:
            log.info("%s", note)
        for risk in risks:
            log.warning("%s", risk)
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
        """Says why nothing happens, and stops the worker if the private log is no longer the one that it has read."""
        needed, shards, private_id = needed_topics(self._config, self._role_names), self._config.topics.shards, ""
        while True:
            topics = await retry_while_away(self._cluster.describe, needed)
            if shards in topics and topics[shards].id:
                private_id = private_id or topics[shards].id
                if topics[shards].id != private_id:
                    raise KorsketchError(f"{shards} was made again, so a window could be released twice; {START_AGAIN}")
            if missing := set(needed) - set(topics):
                log.error("Waiting: the topic %s has been deleted", min(missing))
            else:
                self._heard = now()
            for role in self._roles:
                try:
                    await role.watch()
                except KafkaAway:
                    role.waits.compare(role.positions, {})
            if stall := self._stall():
                log.warning("Waiting: %s", stall)
            await asyncio.sleep(_WATCH_SECONDS)

    def _stall(self) -> str | None:
        waits = {"the worker": self._outbox.waits} | {f"the {role.name} role": role.waits for role in self._roles}
        return next((f"{who} waits for {what}" for who, each in waits.items() if (what := each.overdue())), None)

    def collect(self) -> Iterator[Metric]:
        yield from self._process.collect()
        for role in self._roles:
            yield from role.metrics()

    def web_app(self) -> web.Application:
        async def metrics(_: web.Request) -> web.Response:
            return web.Response(body=generate_latest(self), headers={"Content-Type": CONTENT_TYPE_LATEST})

        async def health(_: web.Request) -> web.Response:
            if now() - self._heard > STALLED_AFTER:
                return web.Response(status=503, text="waiting for Kafka or a topic\n")
            if not all(role.has_joined for role in self._roles):
                return web.Response(status=503, text="joining its consumer groups\n")
            if stall := self._stall():
                return web.Response(status=503, text=f"{stall}\n")
            return web.Response(text="ok\n")

        app = web.Application()
        app.add_routes([web.get("/metrics", metrics), web.get("/health", health)])
        return app
