"""Sends each row of some files to a topic, as a JSON object. It creates the topic if there is none.

The cells of a CSV file are sent as text, and each line of a plain list as {"id": ...}. With --config it reads the
rows as `batch` does, for that topic's streams. Without, any column may hold ids, so it sends 17.0 as 17, and says so.

example: korsketch send flights.csv.zip --topic flights --bootstrap 127.0.0.1:9092 --null NA
"""

import argparse
import logging
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice

from korsketch import KorsketchError

from ..config.access import parse_bootstrap
from ..config.load import load_config
from ..config.model import Connection
from ..config.streams import TOPIC
from ..inputs.file_events import needs_of
from ..inputs.files.model import File
from ..inputs.files.rows import read_blocks
from ..inputs.text_rows import as_json
from .common import options

log = logging.getLogger(__name__)
_MAX_EVENT = 1_000_000  # bytes, under Kafka's default limit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser)
    parser.add_argument("--topic", required=True, help="the topic to send to")
    cluster = parser.add_mutually_exclusive_group(required=True)
    cluster.add_argument("--bootstrap", metavar="HOST:PORT", help="a broker that needs no TLS or login")
    cluster.add_argument("--config", metavar="CONFIG", help="take the broker, TLS and login from this TOML file")


def run(arguments: argparse.Namespace) -> None:
    from ..kafka.sender import Sender, ensure_topic

    if not re.fullmatch(TOPIC[0], arguments.topic):
        raise KorsketchError(f"--topic must be {TOPIC[1]}")
    if arguments.config:
        config = load_config(arguments.config)
        connection = config.connection
        sources = [each.source for each in config.streams.values() if arguments.topic in each.topics]
    else:
        connection, sources = Connection(parse_bootstrap(arguments.bootstrap)), []
    needs = needs_of(sources, arguments.null, keeps_others=True)
    events = _events([replace(file, needs=needs) for file in options.files_of(arguments)])
    first = list(islice(events, 1))  # a file that cannot be opened must not create a topic
    if ensure_topic(connection, arguments.topic):
        log.info("created the topic %s, which did not exist", arguments.topic)
    with closing(Sender(connection)) as sender:
        try:
            sender.send(arguments.topic, chain(first, events))
        except KorsketchError as error:
            raise KorsketchError(
                f"{error} ({sender.delivered:,} events were sent; sending them again counts no id twice)"
            ) from None
    for change in dict.fromkeys(change for _, change in needs.changes):
        log.warning("in %s, %s", ", ".join(label for label, own in needs.changes if own == change), change)
    print(f"Sent {sender.delivered:,} events to {arguments.topic}")


def _events(files: list[File]) -> Iterator[bytes]:
    for file, block in read_blocks(files, None):
        for number, event in zip(block.lines, map(as_json, block.columns[0]), strict=True):
            if len(event) > _MAX_EVENT:
                raise KorsketchError(
                    f"{file.name}: line {number} is over {_MAX_EVENT:,} bytes as JSON; drop some columns"
                )
            yield event
