"""What the accuracy benchmarks share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from korsketch import Layout
from korsketch.arrays import Hashes
from korsketch.ids.hashing import batches, hash_batch

RIVAL = "Sketch-Flip-Merge"
rng = np.random.default_rng()
missed: list[str] = []


def target(name: str, met: bool) -> None:
    if not met:
        missed.append(name)


def rms(errors: Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def hashes_of(ids: Sequence[object], seed: int) -> Hashes:
    return np.concatenate([hash_batch(batch, seed, ())[0] for batch in batches(ids)])


def sketched(kind: type, layout: Layout, ids: np.ndarray) -> Any:
    (sketch := kind(layout)).update(ids)
    return sketch


def row(*cells: object, is_header: bool = False) -> None:
    print("\n" * is_header + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if is_header:
        print("|---" * len(cells) + "|")
