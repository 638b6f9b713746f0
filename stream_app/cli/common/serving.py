"""Starts web servers."""

import asyncio
import logging
import os
import threading

from aiohttp import web

from korsketch import KorsketchError

from ...config.model import Config
from ...dashboard.history import History
from ...dashboard.server import dashboard_app
from .options import DASHBOARD_PORT

log = logging.getLogger(__name__)


async def _listen(app: web.Application, host: str, port: int | None, usual_port: int) -> str:
    """Returns its address. With no port given, it takes the usual one, or any free one if that is taken."""
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    for choice in (usual_port, 0) if port is None else (port,):
        try:
            await web.TCPSite(runner, host, choice).start()
            return f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
            if port is None and choice:
                log.info("Port %d is not free, so another is used", choice)
    raise KorsketchError(f"cannot listen on {host} port {port or usual_port}: {cause}; choose another")


def serve(app: web.Application, host: str, port: int | None, usual_port: int) -> str:
    """From a thread of its own."""
    threading.Thread(target=(loop := asyncio.new_event_loop()).run_forever, daemon=True).start()
    return asyncio.run_coroutine_threadsafe(_listen(app, host, port, usual_port), loop).result()


def start_dashboard(config: Config, host: str, port: int | None) -> History:
    """Serves whatever the caller puts in the history."""
    address = serve(dashboard_app(config, history := History(config), host), host, port, DASHBOARD_PORT)
    print(f"The dashboard is at {address}", flush=True)
    return history
