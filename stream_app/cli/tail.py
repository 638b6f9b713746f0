"""Prints the estimates that the topic holds, and then new ones as they arrive, until Ctrl-C.

example: korsketch tail configs/minimal.toml --name web --quantity distinct --no-follow --json
"""

import argparse
import logging
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields

import msgspec

from korsketch import KorsketchError, Overlap
from korsketch.internal import brief

from ..config.load import load_config
from ..config.model import Config
from ..records.estimates import Figure, read_figure
from ..records.sketches import Span
from .common import options
from .common.printing import TIME_HEADER, figure_line, header, time_columns

log = logging.getLogger(__name__)
_REMEMBERED = 100_000
_QUANTITIES = ("distinct", *(field.name for field in fields(Overlap)), "new", "returning", "retained")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the records, one a line")
    parser.add_argument("--name", action="append", help="only this stream or merge; may be repeated")
    parser.add_argument("--quantity", action="append", choices=_QUANTITIES, help="only this one; may be repeated")
    parser.add_argument("--no-follow", action="store_true", help="stop at the end of the topic")


def run(arguments: argparse.Namespace) -> None:
    config, printed = load_config(arguments.config), OrderedDict[int, None]()
    groups = (f"{name}[{group}]" for name, stream in config.all_streams.items() for group in stream.source.groups)
    width = max(map(len, ["name", *config.public_names, *groups]))
    zones = {name: each.windows.calendar for name in config.public_names for each in config.streams_behind(name)}
    for name in set(arguments.name or ()) - config.public_names.keys() if config.public_names else ():
        log.warning("warning: the file has no stream or merge named %s; check --name", brief(name))
    if not arguments.json:
        print(TIME_HEADER + header(width), flush=True)
    with suppress(KeyboardInterrupt):
        for figure, span in _figures(config, arguments.no_follow):
            is_asked = figure.name in (arguments.name or [figure.name])
            is_asked &= figure.quantity in (arguments.quantity or [figure.quantity])
            if is_asked and hash(figure) not in printed:  # a worker that was killed repeats its last records
                printed[hash(figure)] = None
                line = time_columns(figure, span, zones.get(figure.name)) + figure_line(figure, width)
                print(msgspec.json.encode(figure).decode() if arguments.json else line, flush=True)
            if len(printed) > _REMEMBERED:
                printed.popitem(last=False)


def _figures(config: Config, stops: bool) -> Iterator[tuple[Figure, Span]]:
    from ..kafka.reading import follow

    for news in follow(config):
        if news.why and stops:
            raise KorsketchError(news.why)
        if news.why:
            log.warning("waiting: %s", news.why)
        for value in news.values:
            try:
                yield read_figure(value)
            except KorsketchError as error:
                log.warning("skipped a record: %s", error)
        if stops and news.state == "live":
            return
