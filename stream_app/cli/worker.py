"""Runs a worker until it is stopped. Start more with the same file to share the load.

  ingest    reads the events into private sketches
  snapshot  adds the noise and publishes the releases
  merge     turns releases into estimates; it needs the public topics alone

example: korsketch worker configs/minimal.toml
"""

import argparse
import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Collection
from contextlib import suppress

from korsketch import KorsketchError
from korsketch.internal import kernel

from ..config.load import load_config
from ..config.model import ROLES, Config
from .common import options

log = logging.getLogger(__name__)
_METRICS_PORT = 9464
_STOP_SECONDS = 7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--role", action="append", choices=ROLES, help="may be repeated; default: all three")
    parser.add_argument(
        "--metrics-port",
        type=options.port,
        metavar="N",
        help=f"of /metrics, /health and /live; default: {_METRICS_PORT}, or a free one if that is taken",
    )
    parser.add_argument("--metrics-host", default="127.0.0.1", metavar="HOST", help="default: %(default)s")
    parser.add_argument("--health-port", type=options.port, metavar="N", help="serve /health and /live there, alone")
    parser.add_argument("--health-host", default="127.0.0.1", metavar="HOST", help="default: %(default)s")
    parser.add_argument("--log-level", choices=("debug", "info", "warning", "error"), default="info")


def run(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config)
    if not config.streams and not config.merges:
        raise KorsketchError(f"{arguments.config}: there is nothing to count; add a [streams.NAME] table")
    if not config.streams and "ingest" in (arguments.role or ()):
        raise KorsketchError(f"{arguments.config}: the ingest role needs a stream; add a [streams.NAME] table")
    roles = arguments.role or (ROLES if config.streams else ["merge"])
    status = asyncio.new_event_loop().run_until_complete(_serve(config, roles, arguments))
    # Faust's threads may wait for a broker without end, and everything that matters has been delivered.
    os._exit(status)


async def _serve(config: Config, roles: Collection[str], arguments: argparse.Namespace) -> int:
    from aiokafka.errors import KafkaError
    from prometheus_client import generate_latest

    from ..kafka.errors import explain
    from ..worker.probes import Probes
    from ..worker.process import Worker
    from .common.serving import serve

    worker, stop = Worker(config, roles), asyncio.Event()
    probes = Probes(worker.problem, lambda: generate_latest(worker))
    address = serve(probes.app(with_metrics=True), arguments.metrics_host, arguments.metrics_port, _METRICS_PORT)
    log.info("Starting %s. Metrics are at %s/metrics", ", ".join(roles), address)
    if (port := arguments.health_port) is not None:
        log.info(
            "Probes are at %s/health and /live",
            serve(probes.app(with_metrics=False), arguments.health_host, port, port),
        )
    log.info("The reader is %s", kernel.describe())
    _on_signal(stop)
    running = asyncio.create_task(worker.run())
    await asyncio.wait([running, asyncio.create_task(stop.wait())], return_when=asyncio.FIRST_COMPLETED)
    if not running.done():
        await worker.stop()
        log.info("Stopped")
        return 0
    if (error := running.exception()) is None:
        log.info("A new stream's topic has come. Starting again, to deploy it")
        with suppress(TimeoutError):
            await asyncio.wait_for(worker.stop(), _STOP_SECONDS)
        if stop.is_set():
            return 0
        os.execv(sys.executable, sys.orig_argv)
    if isinstance(error, KorsketchError | KafkaError):
        log.error("%s", explain(error, config.connection) if isinstance(error, KafkaError) else error)
    else:
        log.error("Stopped by an unexpected error. Nothing is lost: start the worker again", exc_info=error)
    return 1


def _on_signal(stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()

    def give_up() -> None:
        log.warning("Stopped before Kafka had answered. The next worker reads again what was not committed")
        os._exit(0)

    def handle(*_: object) -> None:
        threading.Timer(_STOP_SECONDS, give_up).start()
        loop.call_soon_threadsafe(stop.set)

    for number in signal.valid_signals():
        if signal.getsignal(number) is signal.default_int_handler:
            signal.signal(number, handle)
