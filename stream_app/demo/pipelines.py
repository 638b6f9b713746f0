"""The demo's pipeline, on a real broker or in one process. Each yields what the estimates topic gains."""

import subprocess
import sys
import time
from collections.abc import Generator
from contextlib import ExitStack, closing

from korsketch import KorsketchError

from ..broker.local import LocalBroker
from ..config.load import parse_config
from ..config.model import Connection
from ..kafka.reading import follow
from ..kafka.sender import Sender, ensure_topic
from ..stages.local import LocalPipeline
from ..windows.times import SECOND, now
from .traffic import TOPICS, Traffic, configuration

Pipeline = Generator[list[bytes | None], None, None]


def open_sender(connection: Connection) -> closing[Sender]:
    for topic, partitions in zip(TOPICS.values(), (4, 3), strict=True):
        ensure_topic(connection, topic, partitions)
    return closing(Sender(connection))


def send_until_now(traffic: Traffic, sender: Sender) -> None:
    for topic, events in traffic.advance(now()).items():
        sender.send(topic, events)


def start_pipeline(traffic: Traffic) -> Pipeline:
    try:
        return _on_kafka(traffic, LocalBroker())
    except KorsketchError as error:
        print(f"Running the same stages in one process, without Kafka, because {error}.", flush=True)
        return _in_one_process(traffic)


def _in_one_process(traffic: Traffic) -> Pipeline:
    pipeline = LocalPipeline(parse_config(configuration(traffic.until)), now())
    while True:
        for topic, events in traffic.advance(now()).items():
            pipeline.send(topic, events, now())
        yield [*pipeline.advance(traffic.until)]
        time.sleep(0.5)


def _on_kafka(traffic: Traffic, broker: LocalBroker) -> Pipeline:
    with ExitStack() as stack:
        print(f"Starting Apache Kafka at {broker.bootstrap}", flush=True)
        stack.enter_context(broker)
        path = broker.folder / "demo.toml"
        path.write_text(configuration(traffic.until, broker.bootstrap))
        config = parse_config(path.read_text())
        sender = stack.enter_context(open_sender(config.connection))
        print(f"Sending visits to {' and '.join(TOPICS.values())}", flush=True)
        while now() - traffic.until > SECOND:  # the past goes first, or the worker would find it late
            send_until_now(traffic, sender)
        print(f"Starting korsketch worker {path}", flush=True)
        command = ["-m", "stream_app", "worker", str(path), "--metrics-port=0", "--log-level=warning"]
        worker = stack.enter_context(subprocess.Popen([sys.executable, *command], start_new_session=True))
        stack.callback(worker.terminate)
        for news in follow(config):
            if worker.poll() is not None:
                raise KorsketchError("the demo's worker has stopped; its error is above")
            send_until_now(traffic, sender)
            yield news.values
