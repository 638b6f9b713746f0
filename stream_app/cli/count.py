"""Prints a private count of the distinct ids in files. It is far closer than a release, and cannot be merged.

With --match it also says how many of them are in a partner's release, whose layout, seed and normalisation it takes.

Each run spends epsilon again. Standard output is safe to publish; standard error is for you alone.

example: korsketch count visits.csv --column user --epsilon 1
example: korsketch count customers.csv --column email --match audience.json --epsilon 1
"""

import argparse
import sys
from pathlib import Path

import msgspec

from korsketch import KorsketchError, Release
from korsketch.internal import RawSketches, Scheme, checks, contents, match_of, sketch_for, wire

from ..inputs.files.text import read_small_text
from ..outputs.figures import figures
from ..outputs.matches import of_match
from ..records.sketches import CountRecord
from .common import filling, options
from .common.printing import figure_line, header


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--epsilon", type=float, required=True, metavar="E", help="the privacy cost, such as 1")
    parser.add_argument("--json", action="store_true", help="print records like the estimates topic's, one a line")
    parser.add_argument("--match", metavar="RELEASE", help="a partner's file from `korsketch sketch`")
    filling.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    checks.cost(arguments.epsilon, 1)
    release = _release(arguments.match) if arguments.match is not None else None
    scheme, weights = filling.scheme_of(arguments, "occupancy", contents(release).scheme if release else None)
    if release:
        _check(arguments.match, scheme, release)
    sketch, name = sketch_for(scheme, weights), _name(arguments.files)
    summary = filling.fill(sketch, options.files_of(arguments), arguments.column, scheme.normalize)
    if release:
        found = of_match(name, match_of(sketch, release, arguments.epsilon), None)
    else:
        found = figures(
            name, {"distinct": sketch.count(arguments.epsilon)}, None, [arguments.epsilon], CountRecord.version
        )
    print(f"Read {summary.ids:,} rows with an id. Shape of the ids: {summary.shape}", file=sys.stderr)
    if arguments.json:
        print(*(msgspec.json.encode(figure).decode() for figure in found), sep="\n")
    else:
        print(header(len(name)), *(figure_line(figure, len(name)) for figure in found), sep="\n")


def _release(path: str) -> Release:
    try:
        return Release.from_json(read_small_text(path, wire.MAX_JSON_BYTES))
    except KorsketchError as error:
        raise KorsketchError(f"{path}: {error}") from None


def _check(path: str, scheme: Scheme, release: Release) -> None:
    try:
        RawSketches(scheme).check_release(release)
    except KorsketchError as error:
        has_other_weights = scheme.weights != contents(release).scheme.weights
        raise KorsketchError(
            f"{path}: {error}" + (", and its table in --weights" if has_other_weights else "")
        ) from None


def _name(files: list[str]) -> str:
    """How many files there are may follow from the data, so it is left out."""
    stem = Path(files[0]).stem if len(files) == 1 and files[0] != "-" else ""
    return stem.encode(errors="replace").decode()[:200] or "files"
