"""Makes a release from files of ids. The release is safe to share; the files stay with you.

Releases merge only if they agree in kind, buckets, levels, seed, normalisation and weights.

example: korsketch sketch customers.csv --column email --epsilon 1 --normalize trim,lower -o ours.json
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from korsketch import KorsketchError
from korsketch.internal import KINDS, SKETCHES, checked_cost

from . import filling, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--epsilon", type=float, required=True, metavar="E", help="the privacy cost, such as 1")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="the release file to write")
    parser.add_argument("--force", action="store_true", help="replace OUT, and so spend epsilon again")
    parser.add_argument("--kind", choices=KINDS, default="presampled", help="default: %(default)s")
    weights = filling.add_arguments(parser)
    weights.add_argument("--weight-column", metavar="NAME", help="a column of public weights; for the set kind only")


def run(arguments: argparse.Namespace) -> None:
    checked_cost(arguments.epsilon, 1)
    if arguments.weight_column and not (KINDS[arguments.kind].keeps_ids and arguments.column):
        raise KorsketchError(
            "--weight-column needs --kind set and --column, since other kinds could put one id in many cells; "
            "or use --weights with a table"
        )
    settings = filling.settings_of(arguments)
    sketch, files = SKETCHES[arguments.kind](**settings), options.files_of(arguments)
    with _new_file(arguments.output, [file.name for file in files], arguments.force) as output:
        reading = filling.fill(sketch, files, arguments.column, settings["normalize"], arguments.weight_column)
        output.write(sketch.release(arguments.epsilon).to_json() + "\n")
    print(f"Read {reading.ids:,} rows with an id and wrote the release {arguments.output}. Share only that file.")
    print(f"Shape of the ids: {reading.shape}")


@contextmanager
def _new_file(path: Path, sources: list[str], force: bool) -> Iterator[IO[str]]:
    """The file appears whole or not at all."""
    if path.exists() and (not path.is_file() or any(os.path.exists(name) and path.samefile(name) for name in sources)):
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
