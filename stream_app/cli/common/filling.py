"""What `sketch` and `count` share: from files to a raw sketch, and what to say of its ids."""

import argparse
import logging
from typing import NamedTuple

from korsketch import Layout, SetSketch, VectorSketch
from korsketch.internal import KINDS, Scheme, Sketch, WeightTable, checks

from ...inputs import shapes
from ...inputs.files.ids import listed, read_ids, read_weights
from ...inputs.files.model import File
from ...inputs.id_types import ID_TYPES
from . import options

log = logging.getLogger(__name__)
_SAMPLE = 1024
_FROM_EACH_FILE = 16


class IdSummary(NamedTuple):
    """Exact, and so for the files' owner alone."""

    ids: int
    shape: str


def add_arguments(parser: argparse.ArgumentParser) -> "argparse._MutuallyExclusiveGroup":
    """Returns the group of the ways to give weights."""
    reading = options.add_files(parser)
    reading.add_argument("--id-type", choices=ID_TYPES, help="read all spellings of such a value as one id")
    parser.add_argument(
        "--column",
        metavar="NAME",
        help="the ids' column, or a path such as user.email or emails[]; leave it out for a plain list",
    )
    options.add_layout(parser, "buckets", "levels", "seed")
    parser.add_argument("--normalize", metavar="STEPS", help="any of trim, lower, nfc or nfkc, and sha256, with commas")
    weights = parser.add_mutually_exclusive_group()
    weights.add_argument("--weights", metavar="TABLE", help="a public file with the columns id and weight")
    return weights


def steps_of(arguments: argparse.Namespace) -> tuple[str, ...]:
    return checks.steps((arguments.normalize or "").replace(",", " ").split())


def scheme_of(arguments: argparse.Namespace, kind: str, like: Scheme | None = None) -> tuple[Scheme, WeightTable]:
    """What the flags leave out is as in `like`."""
    layout = options.layout_of(arguments, usual := like.layout if like else Layout()) or usual
    steps = like.normalize if like and arguments.normalize is None else steps_of(arguments)
    table = WeightTable(read_weights(arguments.weights) if arguments.weights else {}, layout.seed, steps)
    return Scheme(KINDS[kind], layout, table.digest, steps), table


def fill(
    sketch: Sketch | VectorSketch,
    files: list[File],
    column: str | None,
    steps: tuple[str, ...],
    weight_column: str | None = None,
) -> IdSummary:
    sample: list[object] = []  # every id whose place is a multiple of the stride
    firsts: dict[str, list[object]] = {}  # the sample could miss a small file that spells its ids another way
    count, stride = 0, 1
    for file, ids, weights in read_ids(files, column, weight_column):
        if isinstance(sketch, SetSketch) and weight_column:
            sketch.update(ids, weights)
        else:
            sketch.update(ids)
        while len(ids) > stride * _SAMPLE:
            sample, stride = sample[::2], 2 * stride
        sample += listed(ids, slice(-count % stride, None, stride))
        count += len(ids)
        while len(sample) > _SAMPLE:
            sample, stride = sample[::2], 2 * stride
        if len(ids) and file.name not in firsts and len(firsts) * _FROM_EACH_FILE < _SAMPLE:
            firsts[file.name] = listed(ids, slice(_FROM_EACH_FILE))
    if isinstance(sketch, SetSketch) and weight_column:
        sketch.update([], [])  # an empty release too says how it is weighted, so that it merges
    if not count:
        log.warning("warning: no row holds an id, so the result is noise alone; check the files and --column")
    for doubt in shapes.doubts([*sample, *(value for ids in firsts.values() for value in ids)], steps):
        log.warning("warning: %s", doubt)
    return IdSummary(count, shapes.describe(sample))
