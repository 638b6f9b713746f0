"""Prints the estimates that the topic holds, and then new ones as they arrive, until Ctrl-C.

example: korsketch tail configs/minimal.toml --json
"""

import argparse
import logging
from collections import OrderedDict
from contextlib import suppress

import msgspec

from korsketch import KorsketchError

from ..config.load import load_config
from ..records.estimates import read_figure
from .common import options
from .common.printing import TIME_HEADER, figure_line, header, time_columns

log = logging.getLogger(__name__)
_REMEMBERED = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the records, one a line")


def run(arguments: argparse.Namespace) -> None:
    from ..kafka.reading import follow

    config, printed = load_config(arguments.config), OrderedDict[int, None]()
    groups = (f"{name}[{group}]" for name, stream in config.all_streams.items() for group in stream.source.groups)
    width = max(map(len, ["name", *config.public_names, *groups]))
    zones = {name: each.windows.calendar for name in config.public_names for each in config.streams_behind(name)}
    if not arguments.json:
        print(TIME_HEADER + header(width), flush=True)
    with suppress(KeyboardInterrupt):
        for news in follow(config):
            if news.why:
                log.warning("waiting: %s", news.why)
            for value in news.values:
                try:
                    figure, span = read_figure(value)
                except KorsketchError as error:
                    log.warning("skipped a record: %s", error)
                    continue
                if hash(figure) not in printed:  # a worker that was killed repeats its last records
                    printed[hash(figure)] = None
                    line = time_columns(figure, span, zones.get(figure.name)) + figure_line(figure, width)
                    print(msgspec.json.encode(figure).decode() if arguments.json else line, flush=True)
                if len(printed) > _REMEMBERED:
                    printed.popitem(last=False)
