"""The shape of a sketch, and the one cell that an id may touch."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Hashes, Ints
from .errors import KorsketchError, whole_number

_MIN_BUCKETS = 8
_MAX_BUCKETS = 2**20
_MAX_LEVELS = 32  # half of the hash chooses the level


@dataclass(frozen=True)
class Layout:
    """`levels` × `buckets` bits and a public hash seed. Only releases of one layout merge."""

    buckets: int = 16384
    levels: int = 24
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {"buckets": (_MIN_BUCKETS, _MAX_BUCKETS), "levels": (1, _MAX_LEVELS), "seed": (0, 2**64 - 1)}
        for name, (low, high) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))


def cell_count(layout: Layout) -> int:
    return layout.levels * layout.buckets


def buckets_of(hashes: Hashes, buckets: int) -> Ints:
    return ((hashes & np.uint64(0xFFFFFFFF)).view(np.int64) * buckets) >> 32


def cells_of(layout: Layout, hashes: Hashes, weights: Floats | None = None) -> Ints:
    """Each id's cell, `level * buckets + bucket`; past the last cell for an id on no level.

    The low half of the hash gives the bucket, and the high half gives s = (high + 1) / 2^32.
    The level i has s in (w / 2^(i+1), w / 2^i]. Comparing exponents keeps that exact.
    """
    high = (hashes >> np.uint64(32)).view(np.int64)
    if weights is None:
        levels = 32 - np.frexp(high)[1]
    else:
        s_fraction, s_exponent = np.frexp(high + 1)
        w_fraction, w_exponent = np.frexp(weights)
        levels = 32 + w_exponent - s_exponent - (s_fraction > w_fraction)
        levels[(levels < 0) | (levels > layout.levels)] = layout.levels
    cells: Ints = levels * layout.buckets + buckets_of(hashes, layout.buckets)
    return cells


def checked_layout(layout: object) -> Layout:
    if layout is None:
        return Layout()
    if not isinstance(layout, Layout):
        raise KorsketchError(f"layout must be a Layout, not a {type(layout).__name__}")
    return layout
