"""Arguments that several commands share."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from korsketch import KorsketchError, Layout

from ...inputs.files.folders import find_files
from ...inputs.files.model import File
from ...inputs.files.rows import FORMATS

if TYPE_CHECKING:
    from ...config.model import Config

DASHBOARD_PORT = 8050


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("give a port from 1 to 65535, or 0 for any free one")
    return int(text)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the TOML file")


def add_database(parser: argparse.ArgumentParser, use: str) -> None:
    parser.add_argument("--db", metavar="DB", help=f"a SQLite file or a SQLAlchemy URL: {use}")


def config_of(arguments: argparse.Namespace) -> "Config":
    """For a command that reads either Kafka or `--db`."""
    from ...config.load import load_config

    config = load_config(arguments.config, uses_kafka=False)
    try:
        return load_config(arguments.config) if arguments.db is None else config
    except KorsketchError as error:
        raise KorsketchError(f"{error}; or give --db, if `batch` makes the figures") from None


def add_files(parser: argparse.ArgumentParser, nargs: str = "+") -> "argparse._ArgumentGroup":
    parser.add_argument(
        "files",
        nargs=nargs,
        metavar="FILE",
        help="CSV, TSV, JSON, a plain list, Parquet or .xlsx, packed or not; a folder of them; - for standard input",
    )
    group = parser.add_argument_group("reading the files")
    group.add_argument("--format", choices=FORMATS, help="default: found from the contents")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251; default: found from the contents")
    group.add_argument(
        "--null",
        action="append",
        default=[],
        metavar="TEXT",
        help="what stands for no value, such as NA or -1; may be repeated",
    )
    group.add_argument(
        "--verbatim", action="store_true", help="take cells as they are: no trimming, no checks for spreadsheet damage"
    )
    group.add_argument("--no-header", action="store_true", help="the first row is data; columns count from 1")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook; default: the only one with the column")
    return group


def files_of(arguments: argparse.Namespace, paths: list[str] | None = None) -> list[File]:
    how = arguments.format, arguments.encoding, arguments.null, arguments.verbatim, not arguments.no_header
    id_type = getattr(arguments, "id_type", None)
    return [File(name, *how, arguments.sheet, id_type) for name in find_files(paths or arguments.files)]


def add_layout(parser: argparse.ArgumentParser, *names: str) -> None:
    for name in names:
        parser.add_argument(
            f"--{name}", type=int, metavar="N", help=f"of the layout; default: {getattr(Layout(), name)}"
        )


def layout_of(arguments: argparse.Namespace, like: Layout | None = None) -> Layout | None:
    given = {name: n for name in ("buckets", "levels", "seed") if (n := getattr(arguments, name, None)) is not None}
    return replace(like or Layout(), **given) if given else None


def add_dashboard_port(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=port,
        metavar="N",
        help=f"of the dashboard; default: {DASHBOARD_PORT}, or a free one if that is taken",
    )
