"""Prints the estimates that the topic holds, and then new ones as they arrive, until Ctrl-C.

example: korsketch tail configs/minimal.toml --name web --quantity distinct --no-follow --json
"""

import argparse
import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields

import msgspec

from korsketch import KorsketchError, Overlap
from korsketch.internal import brief

from ..config.load import load_config
from ..config.model import Config
from ..records.estimates import Figure, read_figure
from ..records.sketches import Span
from ..stages.logs import Away
from .common import options
from .common.printing import TIME_HEADER, figure_line, header, time_columns

log = logging.getLogger(__name__)
_REMEMBERED = 100_000
_RETRY = 2  # seconds
Figures = list[tuple[Figure, Span]]
_QUANTITIES = ("distinct", *(field.name for field in fields(Overlap)), "new", "returning", "retained")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the records, one a line")
    parser.add_argument("--name", action="append", help="only this stream or merge; may be repeated")
    parser.add_argument("--quantity", action="append", choices=_QUANTITIES, help="only this one; may be repeated")
    parser.add_argument("--no-follow", action="store_true", help="stop at the end of the topic")
    options.add_database(parser, "also keep the figures there, each once")


def run(arguments: argparse.Namespace) -> None:
    config, printed = load_config(arguments.config), OrderedDict[int, None]()
    groups = (f"{name}[{group}]" for name, stream in config.all_streams.items() for group in stream.source.groups)
    width = max(map(len, ["name", *config.public_names, *groups]))
    zones = {name: each.windows.calendar for name in config.public_names for each in config.streams_behind(name)}
    if config.public_names:
        for name in set(arguments.name or ()) - config.public_names.keys():
            log.warning("warning: the file has no stream or merge named %s; check --name", brief(name))
    keep = None if arguments.db is None else _keeper(arguments.db, arguments.no_follow)
    if not arguments.json:
        print(TIME_HEADER + header(width), flush=True)
    with suppress(KeyboardInterrupt):
        for some in _figures(config, arguments.no_follow):
            asked = [pair for pair in some if _is_asked(pair[0], arguments)]
            if keep and asked:
                keep(asked)
            for figure, span in asked:
                if hash(figure) not in printed:  # a worker that was killed repeats its last records
                    printed[hash(figure)] = None
                    line = time_columns(figure, span, zones.get(figure.name)) + figure_line(figure, width)
                    print(msgspec.json.encode(figure).decode() if arguments.json else line, flush=True)
                if len(printed) > _REMEMBERED:
                    printed.popitem(last=False)


def _is_asked(figure: Figure, arguments: argparse.Namespace) -> bool:
    return figure.name in (arguments.name or [figure.name]) and figure.quantity in (
        arguments.quantity or [figure.quantity]
    )


def _keeper(given: str, stops: bool) -> Callable[[Figures], None]:
    """A database that cannot be opened at the start is an error, as its name may be wrong. Later it is waited for."""
    from ..database import figures
    from ..database.connection import Database

    with (database := Database(given)).writing("tail"):
        pass

    def keep(some: Figures) -> None:
        while True:
            try:
                with database.writing("tail") as connection:
                    return figures.add(connection, some)
            except Away as error:
                if stops:
                    raise
                log.warning("waiting: %s", error)
                time.sleep(_RETRY)

    return keep


def _figures(config: Config, stops: bool) -> Iterator[Figures]:
    from ..kafka.reading import follow

    for news in follow(config):
        if news.why and stops:
            raise KorsketchError(news.why)
        if news.why:
            log.warning("waiting: %s", news.why)
        found = []
        for value in news.values:
            try:
                found.append(read_figure(value))
            except KorsketchError as error:
                log.warning("skipped a record: %s", error)
        yield found
        if stops and news.state == "live":
            return
