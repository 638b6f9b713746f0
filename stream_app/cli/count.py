"""Prints a private count of the distinct ids in files. It is far closer than a release, and cannot be merged.

Each run spends epsilon again. Standard output is safe to publish; standard error is for you alone.

example: korsketch count visits.csv --column user --epsilon 1
"""

import argparse
import sys
from pathlib import Path

import msgspec

from korsketch.internal import checks, sketch_for

from ..records.sketches import CountRecord
from ..stages.merge.figures import figures
from .common import filling, options
from .common.printing import figure_line, header


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--epsilon", type=float, required=True, metavar="E", help="the privacy cost, such as 1")
    parser.add_argument("--json", action="store_true", help="print a record like the estimates topic's")
    filling.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    checks.cost(arguments.epsilon, 1)
    scheme, weights = filling.scheme_of(arguments, "occupancy")
    sketch = sketch_for(scheme, weights)
    reading = filling.fill(sketch, options.files_of(arguments), arguments.column, scheme.normalize)
    found = {"distinct": sketch.count(arguments.epsilon)}
    (figure,) = figures(_name(arguments.files), found, None, [arguments.epsilon], CountRecord.version)
    print(f"Read {reading.ids:,} rows with an id. Shape of the ids: {reading.shape}", file=sys.stderr)
    if arguments.json:
        print(msgspec.json.encode(figure).decode())
    else:
        print(header(len(figure.name)), figure_line(figure, len(figure.name)), sep="\n")


def _name(files: list[str]) -> str:
    """How many files there are may follow from the data, so it is left out."""
    stem = Path(files[0]).stem if len(files) == 1 and files[0] != "-" else ""
    return stem.encode(errors="replace").decode()[:200] or "files"
