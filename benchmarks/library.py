"""The library's speed, beside DataSketches' HLL from Python."""

import sys

import numpy as np
from datasketches import hll_sketch, tgt_hll_type

from benchmarks.errors.common import missed, target
from benchmarks.measure import median_seconds
from korsketch import OccupancySketch, PresampledSketch, union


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


if __name__ == "__main__":
    print("| `update` on a million ids | korsketch, ms | DataSketches, ms |\n|---|---|---|")
    for name, ids in {
        "a list of text": [f"user-{n:09d}" for n in range(10**6)],
        "a NumPy array of integers, up to 10 digits": np.arange(10**6) * 7919,
        "a NumPy array of integers, 19 digits": np.random.default_rng(0).integers(10**18, 2**63, 10**6),
    }.items():
        ours, theirs = median_seconds([lambda i=ids: PresampledSketch().update(i), lambda i=ids: update_hll(i)], 15)
        print(f"| {name} | {ours * 1000:.0f} | {theirs * 1000:.0f} |")
        target(name, ours <= theirs)
    for kind in (PresampledSketch, OccupancySketch):
        taken = release_and_merge(kind)
        print(f"\nTwo releases of a {kind.__name__} and their union: {taken * 1000:.1f} ms")
        if kind is PresampledSketch:
            target("releases and their XOR", taken < 0.02)
    sys.exit("Missed: " + "; ".join(missed) if missed else 0)
