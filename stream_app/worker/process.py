"""A worker process: prepares the cluster, runs its roles, and knows its health and metrics."""

import asyncio
import gc
import logging
import sys
from collections.abc import Collection, Iterator

from prometheus_client import ProcessCollector
from prometheus_client.metrics_core import Metric

from korsketch import KorsketchError

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.errors import KafkaAway, retry_while_away
from ..kafka.log import KafkaLog
from ..kafka.topics import absent_inputs, needed_topics, no_input, prepare_topics
from ..records.shards import START_AGAIN
from ..stages.agreements.promise import check_promise
from ..stages.agreements.registration import planned
from ..stages.agreements.rounds import check_keys
from ..stages.startup.registrar import Registrar
from ..windows.times import LAST_TIME, now
from . import metrics
from .driver import patch_aiokafka
from .health import STALLED_AFTER
from .ingest_role import IngestRole, tell
from .merge_role import MergeRole
from .outbox import Outbox
from .role import Role
from .snapshot_role import SnapshotRole

log = logging.getLogger(__name__)
_WATCH_SECONDS = 3
_PAUSE_SECONDS = 10


async def _deploy(registrar: Registrar) -> None:
    doubts = await retry_while_away(registrar.check)
    for doubt in doubts:
        log.warning("streams.%s: %s", doubt.stream, doubt.text)
    if any(doubt.is_urgent for doubt in doubts):
        log.warning("Going on in %d seconds. Until then, stopping the worker leaves nothing behind", _PAUSE_SECONDS)
        await asyncio.sleep(_PAUSE_SECONDS)
    await retry_while_away(registrar.deploy)
    tell(registrar)


class Worker:
    def __init__(self, config: Config, role_names: Collection[str]) -> None:
        self._config, self._role_names = config, role_names
        self._cluster, self._outbox = Cluster(config.connection), Outbox(config.connection)
        self._roles: list[Role] = []
        self._heard = 0
        self._absent: dict[str, str] = {}  # by stream, its topic that is missing
        self._left_out: set[str] = set()
        self._process = ProcessCollector(registry=None)

    async def run(self) -> None:
        """Ends by an error, or once a stream that it left out has its topic. The process should then start again."""
        cluster, outbox, names = self._cluster, self._outbox, self._role_names
        if {"ingest", "snapshot"} & set(names):
            check_keys(self._config)
        patch_aiokafka()
        if "ingest" in names:
            self._left_out = await retry_while_away(self._new_without_input)
        config = self._config.without(self._left_out)
        _, notes, risks = await retry_while_away(prepare_topics, cluster, config, names)
        for note in notes:
            log.info("%s", note)
        for risk in risks:
            log.warning("%s", risk)
        await outbox.start()
        registrar = Registrar(KafkaLog(cluster), config)
        if {"ingest", "snapshot"} & set(names):
            await retry_while_away(registrar.read)
            # With the streams that wait for their topics, so that none is refused later.
            check_promise(self._config, planned(self._config, registrar.histories, now()))
        if "ingest" in names:
            await _deploy(registrar)
            self._roles.append(IngestRole(config, cluster, outbox, registrar))
        others = {"snapshot": SnapshotRole, "merge": MergeRole}
        self._roles += [role(config, cluster, outbox) for name, role in others.items() if name in names]
        gc.freeze()
        sys.setswitchinterval(0.001)  # a snapshot passes between threads dozens of times, behind a busy agent
        tasks = map(asyncio.create_task, [self._watch(), *(role.run() for role in self._roles)])
        await next(asyncio.as_completed(list(tasks)))

    def _new_without_input(self) -> set[str]:
        """A stream keeps its topic for life, so one whose topic may be a typing mistake is not deployed."""
        present = self._cluster.describe(self._config.input_topics)
        if not (absent := absent_inputs(self._config, present)):
            return set()
        registrar = Registrar(KafkaLog(self._cluster), self._config, is_dry=True)
        registrar.read()
        if not registrar.histories.keys() & self._config.streams.keys():
            raise no_input(absent)
        return absent.keys() - registrar.histories.keys()

    async def stop(self) -> None:
        await asyncio.gather(*(role.stop() for role in self._roles if role.has_joined))

    async def _watch(self) -> None:
        """Says why nothing happens, and stops the worker if the private log is no longer the one that it has read."""
        needed, shards, private_id = needed_topics(self._config, self._role_names), self._config.topics.shards, ""
        inputs = self._config.input_topics if "ingest" in self._role_names else []
        while True:
            topics = await retry_while_away(self._cluster.describe, needed + inputs)
            if inputs and self._can_deploy_more(topics):
                return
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

    def _can_deploy_more(self, present: Collection[str]) -> bool:
        """Says which streams wait. A backfill is left to the operator, as a new topic may not yet hold its history."""
        self._absent = absent_inputs(self._config, present)
        for name, topic in self._absent.items():
            log.error("streams.%s waits for the topic %s, which does not exist; create it", name, topic)
        ready = self._left_out - self._absent.keys()
        backfills = {name for name in ready if (self._config.streams[name].start or LAST_TIME) < now()}
        for name in backfills:
            log.warning("streams.%s has a past start; load its topic's history, and then restart the worker", name)
        return bool(ready and not backfills)

    def _stall(self) -> str | None:
        waits = {"the worker": self._outbox.waits} | {f"the {role.name} role": role.waits for role in self._roles}
        return next((f"{who} waits for {what}" for who, each in waits.items() if (what := each.overdue())), None)

    def collect(self) -> Iterator[Metric]:
        yield from self._process.collect()
        for role in self._roles:
            yield from role.metrics()
        waiting = self._left_out.union(self._absent, *(role.waiting for role in self._roles))
        yield metrics.stream_waiting({(name,): name in waiting for name in {*self._config.all_streams, *waiting}})

    def problem(self) -> str | None:
        """Why it is not healthy. Any thread may ask."""
        if not self._heard:
            return "starting, or waiting for Kafka"
        if now() - self._heard > STALLED_AFTER:
            return "waiting for Kafka or a topic"
        if absent := self._absent:
            return f"waiting for the topic {min(absent.values())}"
        if not all(role.has_joined for role in self._roles):
            return "joining its consumer groups"
        return self._stall()
