"""Serves a live page over the estimates topic, until Ctrl-C. It reads nothing private.

The same figures are at /estimates.json, /estimates.csv and /metrics.

example: korsketch dashboard configs/minimal.toml
"""

import argparse
import logging
import threading
from contextlib import suppress

from korsketch import KorsketchError

from ..config.load import load_config
from .common import options

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_dashboard_port(parser)
    parser.add_argument("--host", default="127.0.0.1", help="the page has no login; default: %(default)s")


def run(arguments: argparse.Namespace) -> None:
    from ..dashboard.absences import RECENT_RECORDS, watch_shares
    from ..dashboard.history import MAX_FIGURES
    from ..kafka.reading import follow
    from .common.serving import start_dashboard

    config = load_config(arguments.config)
    with suppress(KeyboardInterrupt):
        history = start_dashboard(config, arguments.host, arguments.port)

        def watch() -> None:
            try:
                shares = follow(config, RECENT_RECORDS, config.topics.sketches)
                watch_shares(config, history, (news.values for news in shares))
            except KorsketchError as error:
                log.warning("The page cannot name missing partners: %s", error)

        if config.alliances:
            threading.Thread(target=watch, daemon=True).start()
        for news in follow(config, MAX_FIGURES):
            history.take(news.values, news.state)
