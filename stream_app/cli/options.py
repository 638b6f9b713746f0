"""Arguments that several commands share."""

import argparse

from korsketch import Layout

from ..inputs.files.opening import File
from ..inputs.files.rows import FORMATS

DASHBOARD_PORT = 8050


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("give a port from 1 to 65535, or 0 for any free one")
    return int(text)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the TOML file")


def add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, JSON Lines, a plain list or Parquet, which may be gzipped or zipped; - for standard input",
    )
    group = parser.add_argument_group("reading the file")
    group.add_argument("--format", choices=FORMATS, help="default: found from the contents")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251; default: found from the contents")
    group.add_argument(
        "--null",
        action="append",
        default=[],
        metavar="TEXT",
        help="text that stands for no value, such as NA; may be repeated",
    )
    group.add_argument(
        "--verbatim", action="store_true", help="take cells as they are: no trimming, no checks for spreadsheet damage"
    )


def file_of(arguments: argparse.Namespace) -> File:
    return File(arguments.file, arguments.format, arguments.encoding, arguments.null, arguments.verbatim)


def add_layout(parser: argparse.ArgumentParser, *names: str) -> None:
    for name in names:
        parser.add_argument(
            f"--{name}", type=int, metavar="N", help=f"of the layout; default: {getattr(Layout(), name)}"
        )


def layout_of(arguments: argparse.Namespace) -> Layout | None:
    given = {name: n for name in ("buckets", "levels", "seed") if (n := getattr(arguments, name, None)) is not None}
    return Layout(**given) if given else None


def add_dashboard_port(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=port,
        metavar="N",
        help=f"of the dashboard; default: {DASHBOARD_PORT}, or a free one if that is taken",
    )
