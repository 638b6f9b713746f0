"""Serves a live page over the estimates topic or a database, until Ctrl-C. It reads nothing private.

The same figures are at /estimates.json, /estimates.csv and /metrics.

example: korsketch dashboard configs/minimal.toml
"""

import argparse
import logging
import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

from korsketch import KorsketchError

from ..config.model import Config
from .common import options

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_dashboard_port(parser)
    parser.add_argument("--host", default="127.0.0.1", help="the page has no login; default: %(default)s")
    options.add_database(parser, "draw from its table, and not from Kafka")


def run(arguments: argparse.Namespace) -> None:
    config = options.config_of(arguments)
    with suppress(KeyboardInterrupt):
        (_serve_topic if arguments.db is None else _serve_table)(config, arguments)


def _serve_table(config: Config, arguments: argparse.Namespace) -> None:
    from ..database.connection import Database
    from ..database.figures import follow
    from .common.serving import start_dashboard

    with (database := Database(arguments.db)).reading() as (_, owner):
        history = start_dashboard(config, arguments.host, arguments.port)
    history.is_batch = owner == "batch"
    discovering = [name for name, each in config.streams.items() if each.source.discovers and history.is_batch]
    for values, state in follow(database, discovering, history.take_releases):
        history.take(values, state)


def _serve_topic(config: Config, arguments: argparse.Namespace) -> None:
    from ..dashboard.absences import RECENT_RECORDS, watch_shares
    from ..dashboard.history import MAX_FIGURES
    from ..kafka.reading import follow
    from .common.serving import start_dashboard

    history = start_dashboard(config, arguments.host, arguments.port)

    def releases() -> Iterator[list[bytes | None]]:
        for news in follow(config, RECENT_RECORDS, config.topics.sketches):
            history.take_releases(news.values)
            yield news.values

    def watch() -> None:
        try:
            watch_shares(config, history, releases())
        except KorsketchError as error:
            log.warning("The page cannot name missing partners, or windows with no group: %s", error)

    def read_earlier() -> None:
        """A name with few figures keeps them all, however many another has had since."""
        with suppress(KorsketchError):  # the main reader tells of it
            for news in takewhile(lambda news: news.state != "no topic", follow(config)):
                history.take(news.values, is_repeat=True)
                if news.state == "live":
                    return

    threading.Thread(target=read_earlier, daemon=True).start()
    if config.alliances or any(stream.source.discovers for stream in config.streams.values()):
        threading.Thread(target=watch, daemon=True).start()
    for news in follow(config, MAX_FIGURES):
        history.take(news.values, news.state)
