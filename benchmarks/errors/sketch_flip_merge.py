"""A baseline: Sketch-Flip-Merge (Hehir, Ting and Cormode, 2023), written from its published description.

A PCSA bitmap gets symmetric randomized response. Two noisy bitmaps merge by a randomized rule whose result
is distributed as a noisy bitmap of the union at a smaller ε. The count maximises the composite likelihood.
It shares no code with korsketch, and its noise is not secure.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

BUCKET_BITS, LEVELS = 14, 24  # as many bits as korsketch's default layout
BUCKETS = 2**BUCKET_BITS


@dataclass
class Noisy:
    bits: NDArray[np.bool_]
    epsilon: float


def bitmap(hashes: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """The low bits choose the bucket, and the trailing zeros of the rest choose the level."""
    rest = hashes >> np.uint64(BUCKET_BITS)
    levels = np.bitwise_count(~rest & (rest - np.uint64(1))).clip(max=LEVELS - 1)
    bits = np.zeros((LEVELS, BUCKETS), np.bool_)
    bits[levels, hashes & np.uint64(BUCKETS - 1)] = True
    return bits


def _channel(epsilon: float) -> NDArray[np.float64]:
    flip = 1 / (1 + np.exp(epsilon))
    return np.array([[1 - flip, flip], [flip, 1 - flip]])


def flip(bits: NDArray[np.bool_], epsilon: float, rng: np.random.Generator) -> Noisy:
    return Noisy(bits ^ (rng.random(bits.shape) < _channel(epsilon)[0, 1]), epsilon)


def merge(a: Noisy, b: Noisy, rng: np.random.Generator) -> Noisy:
    epsilon = -np.log(np.exp(-a.epsilon) + np.exp(-b.epsilon) - np.exp(-a.epsilon - b.epsilon))
    wanted = _channel(epsilon)[[0, 1, 1, 1], 1]  # the chance of a 1, for each pair of true bits
    chance = np.linalg.solve(np.kron(_channel(a.epsilon), _channel(b.epsilon)), wanted)
    return Noisy(rng.random(a.bits.shape) < chance[2 * a.bits.astype(np.uint8) + b.bits], epsilon)


def union(sketches: list[Noisy], rng: np.random.Generator) -> float:
    merged = reduce(lambda a, b: merge(a, b, rng), sketches)
    ones, p = merged.bits.sum(axis=1), _channel(merged.epsilon)[0, 1]
    hit = 2.0 ** -np.minimum(np.arange(1, LEVELS + 1), LEVELS - 1) / BUCKETS
    counts = np.concatenate([[0], np.geomspace(1, 1e12, 400)])
    for _ in range(3):
        one = 1 - p - (1 - 2 * p) * np.exp(np.outer(counts, np.log1p(-hit)))
        best = int((np.log(one) @ ones + np.log(1 - one) @ (BUCKETS - ones)).argmax())
        count = float(counts[best])
        counts = np.linspace(counts[max(best - 1, 0)], counts[min(best + 1, len(counts) - 1)], 100)
    return count
