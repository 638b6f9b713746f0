"""The worker's routes. They are served from a thread of their own, so that they answer while it is busy."""

import asyncio
import time
from collections.abc import Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from ..windows.times import SECOND
from .health import STALLED_AFTER

STUCK_AFTER = 300  # seconds


class Probes:
    def __init__(self, problem: Callable[[], str | None], metrics: Callable[[], bytes]) -> None:
        """Make it on the worker's loop. `problem` is called from another thread, and `metrics` on that loop."""
        self._problem, self._metrics, self._loop = problem, metrics, asyncio.get_running_loop()
        self._beat()

    def _beat(self) -> None:
        self._last_beat = time.monotonic()
        self._loop.call_later(1, self._beat)

    def app(self, with_metrics: bool) -> web.Application:
        routes = {"/health": self._health, "/live": self._live} | (
            {"/metrics": self._exposition} if with_metrics else {}
        )
        app = web.Application()
        app.add_routes(web.get(route, handler) for route, handler in routes.items())
        return app

    def _silence(self, limit: float) -> str | None:
        silent = time.monotonic() - self._last_beat
        return f"busy with one step for {silent:.0f} s" if silent > limit else None

    async def _health(self, _: web.Request) -> web.Response:
        return _answer(self._silence(STALLED_AFTER / SECOND / 2) or self._problem())

    async def _live(self, _: web.Request) -> web.Response:
        return _answer(self._silence(STUCK_AFTER))

    async def _exposition(self, _: web.Request) -> web.Response:
        async def collect() -> bytes:
            return self._metrics()

        body = await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(collect(), self._loop))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


def _answer(problem: str | None) -> web.Response:
    return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")
