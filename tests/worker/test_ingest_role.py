"""The order of a checkpoint's steps, while reading goes on."""

import asyncio
from types import SimpleNamespace

import pytest

from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.registration import register
from stream_app.stages.ingest.stage import Checkpoint
from stream_app.worker.ingest_role import IngestRole
from tests.helpers import T0, make_config


class Scene:
    """A checkpoint is always due, and each of its steps waits to be answered."""

    def __init__(self):
        config, numbers = make_config(), iter(range(1, 10))
        registrar = SimpleNamespace(histories={"web": StreamHistory(register(config.streams["web"], T0))})
        self.begun, self.answer = [], None
        self.role = IngestRole(config, None, SimpleNamespace(deliver=self._step, broker_time=self._time), registrar)
        self.role.commit = self._step
        self.role._stage.is_due = lambda _: True
        self.role._stage.checkpoint = lambda _: Checkpoint([f"shards {(n := next(numbers))}", f"marks {n}"], [n])

    async def _step(self, what):
        self.begun += what
        self.answer = asyncio.Future()
        await self.answer

    async def _time(self, _):
        return None

    async def steps(self):
        for _ in range(20):
            await asyncio.sleep(0)
        return self.begun


def test_the_agent_goes_on_during_a_checkpoint_and_the_next_waits_for_its_commit():
    async def play():
        scene, order = Scene(), ["shards 1", "marks 1", 1, "shards 2"]
        await asyncio.wait_for(scene.role.tick(), 10)
        second = asyncio.create_task(scene.role.tick())
        for count in (1, 2, 3):
            assert await scene.steps() == order[:count] and not second.done()
            scene.answer.set_result(None)
        assert await scene.steps() == order and second.done()

    asyncio.run(play())


def test_nothing_follows_a_failed_delivery():
    async def play():
        scene = Scene()
        await scene.role.tick()
        await scene.steps()
        scene.answer.set_exception(KeyError())
        with pytest.raises(KeyError):
            await scene.role.finish()
        assert await scene.steps() == ["shards 1"] and isinstance(scene.role._failure.exception(), KeyError)

    asyncio.run(play())
