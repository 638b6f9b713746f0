"""The library's speed, beside DataSketches' HLL from Python, and the file reader's, beside csv.reader."""

import csv
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from datasketches import hll_sketch, tgt_hll_type

from benchmarks.measure import median_seconds
from korsketch import OccupancySketch, PresampledSketch, union
from stream_app.cli.common.filling import fill
from stream_app.inputs.files.model import File

TABLES = {
    "one column of integers": ("user", lambda n: f"{n * 7919}"),
    "addresses, among three columns": ("day,user,price", lambda n: f"2027-01-05,user.{n}@example.com,{n % 99}.50"),
    "the same, with a quoted name": ("name,user,price", lambda n: f'"Müller, J",user.{n}@example.com,{n % 99}.50'),
}


def update_hll(ids: list | np.ndarray) -> None:
    update = hll_sketch(14, tgt_hll_type.HLL_8).update
    for value in ids.tolist() if isinstance(ids, np.ndarray) else ids:  # it takes one id a call
        update(value)


def release_and_merge(sketch_type: type) -> float:
    sketches = [sketch_type() for _ in range(2)]
    for first, sketch in zip((0, 100_000), sketches, strict=True):
        sketch.update(np.arange(first, first + 200_000))
    (seconds,) = median_seconds([lambda: union(sketch.release(100, snapshots=100) for sketch in sketches)], 100)
    return seconds


def by_hand(path: Path) -> None:
    with open(path, newline="", encoding="utf-8") as file:
        rows = csv.reader(file)
        place = next(rows).index("user")
        PresampledSketch().update(row[place] for row in rows)


def by_command(path: Path) -> None:
    fill(PresampledSketch(), [File(str(path))], "user", ())


def peak_megabytes(path: Path) -> float:
    tracemalloc.start()
    try:
        by_command(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def files(folder: Path) -> list[str]:
    """Prints a table, and returns what missed its target."""
    missed, small, large = [], folder / "small.csv", folder / "large.csv"
    print("| a million rows of CSV | `sketch`, ms | `csv.reader` and `update`, ms | peak MB | at a tenth of the rows |")
    print("|---|---|---|---|---|")
    for name, (header, row) in TABLES.items():
        for path, rows in ((small, 10**5), (large, 10**6)):
            path.write_text("\n".join([header, *map(row, range(rows))]), encoding="utf-8")
        ours, theirs = median_seconds([lambda: by_command(large), lambda: by_hand(large)], 5)
        most, least = peak_megabytes(large), peak_megabytes(small)
        print(f"| {name} | {ours * 1000:.0f} | {theirs * 1000:.0f} | {most:.1f} | {least:.1f} |")
        missed += [name] * (ours > 2 * theirs or most > 1.5 * least)
    print()
    return missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        missed = files(Path(scratch))
    print("| `update` on a million ids | korsketch, ms | DataSketches, ms |\n|---|---|---|")
    for name, ids in {
        "a list of text": [f"user-{n:09d}" for n in range(10**6)],
        "a NumPy array of integers, up to 10 digits": np.arange(10**6) * 7919,
        "a NumPy array of integers, 19 digits": np.random.default_rng(0).integers(10**18, 2**63, 10**6),
    }.items():
        ours, theirs = median_seconds([lambda i=ids: PresampledSketch().update(i), lambda i=ids: update_hll(i)], 15)
        print(f"| {name} | {ours * 1000:.0f} | {theirs * 1000:.0f} |")
        missed += [name] * (ours > theirs)
    for kind in (PresampledSketch, OccupancySketch):
        taken = release_and_merge(kind)
        print(f"\nTwo releases of a {kind.__name__} and their union: {taken * 1000:.1f} ms")
        missed += ["releases and their XOR"] * (kind is PresampledSketch and taken >= 0.02)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
