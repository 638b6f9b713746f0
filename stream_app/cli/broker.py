"""Runs one real Apache Kafka node on loopback, for trials, until Ctrl-C.

It needs Java 17, and Maven to fetch Kafka's jars the first time.
"""

import argparse
from contextlib import suppress
from pathlib import Path

from korsketch import KorsketchError

from ..broker.jars import KAFKA_VERSION
from ..broker.local import LocalBroker
from .common import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=options.port, default=9092, metavar="N", help="default: %(default)s")
    parser.add_argument("--dir", type=Path, help="keep its data here; default: a temporary folder")


def run(arguments: argparse.Namespace) -> None:
    with suppress(KeyboardInterrupt), LocalBroker(arguments.port, arguments.dir) as broker:
        print(f"Apache Kafka {KAFKA_VERSION} is ready at {broker.bootstrap}. Ctrl-C stops it.", flush=True)
        assert broker.process is not None
        raise KorsketchError(f"Kafka ended with status {broker.process.wait()}; with --dir, its log is kept there")
