"""Makes a release from a file of ids. The release is safe to share; the file stays with you.

Releases merge only if they agree in kind, buckets, levels, seed, normalisation and weights.

example: korsketch sketch customers.csv --column email --epsilon 1 --normalize trim,lower -o ours.json
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

from korsketch import KorsketchError, SetSketch
from korsketch.internal import BATCH, KINDS, SKETCHES, checked_cost

from ..inputs.files.ids import read_ids, read_weights
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)
    parser.add_argument("--column", metavar="NAME", help="the ids' column or field; leave it out for a plain list")
    parser.add_argument("--epsilon", type=float, required=True, metavar="E", help="the privacy cost, such as 1")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the release file to write")
    parser.add_argument("--force", action="store_true", help="replace OUT, and so spend epsilon again")
    parser.add_argument("--kind", choices=KINDS, default="presampled", help="default: %(default)s")
    options.add_layout(parser, "buckets", "levels", "seed")
    parser.add_argument(
        "--normalize", default="", metavar="STEPS", help="any of trim, lower, and nfc or nfkc, with commas"
    )
    weights = parser.add_mutually_exclusive_group()
    weights.add_argument("--weights", metavar="TABLE", help="a public file with the columns id and weight")
    weights.add_argument("--weight-column", metavar="NAME", help="a column of public weights; for the set kind only")


def run(arguments: argparse.Namespace) -> None:
    checked_cost(arguments.epsilon, 1)
    if arguments.weight_column and not (KINDS[arguments.kind].keeps_ids and arguments.column):
        raise KorsketchError(
            "--weight-column needs --kind set and --column, since other kinds could put one id in many cells; "
            "or use --weights with a table"
        )
    sketch = SKETCHES[arguments.kind](
        options.layout_of(arguments),
        weights=read_weights(arguments.weights) if arguments.weights else None,
        normalize=arguments.normalize.replace(",", " ").split(),
    )
    with _new_file(arguments.output, arguments.file, arguments.force) as output:
        rows, count = read_ids(options.file_of(arguments), arguments.column, arguments.weight_column), 0
        while True:
            batch = list(islice(rows, BATCH))
            ids, count = [value for value, _ in batch], count + len(batch)
            if isinstance(sketch, SetSketch) and arguments.weight_column:
                sketch.update(ids, [weight for _, weight in batch])
            else:
                sketch.update(ids)
            if not batch:
                break
        output.write(sketch.release(arguments.epsilon).to_json() + "\n")
    print(f"Read {count:,} rows with an id and wrote the release {arguments.output}. Share only that file.")


@contextmanager
def _new_file(path: Path, source: str, force: bool) -> Iterator[IO[str]]:
    """The file appears whole or not at all."""
    if path.exists() and (not path.is_file() or (os.path.exists(source) and path.samefile(source))):
        raise KorsketchError(f"{path} is the input, or not a plain file; choose another name with -o")
    if not path.parent.is_dir():
        raise KorsketchError(f"the folder {path.parent} does not exist; create it, or choose another with -o")
    taken = KorsketchError(f"{path} exists, and a second release spends epsilon again; keep it, or pass --force")
    if path.exists() and not force:
        raise taken
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        with open(Path(folder, "release"), "w", encoding="utf-8") as output:
            yield output
        if path.exists() and not force:
            raise taken
        Path(folder, "release").replace(path)
