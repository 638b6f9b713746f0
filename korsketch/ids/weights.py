"""Public weights of ids, for weighted counts."""

import hashlib
import struct
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Floats, Hashes
from ..errors import KorsketchError
from .canonical import canonical
from .hashing import hash_keys

# What a release records for weights given beside the ids. A digest of those would reveal the ids.
COLUMN = "column"
TWO_WEIGHTS = "one id has two different weights; give each id the same weight wherever it occurs"


def checked_weight(weight: object) -> float:
    if isinstance(weight, bool) or not isinstance(weight, Real) or weight <= 0 or not weight <= 1:
        raise KorsketchError("a weight must be a number above 0 and at most 1; divide all by the largest")
    return float(weight)


class WeightTable:
    """A fixed weight for each listed id, and 1 for the rest. So an id has one cell however often it comes."""

    def __init__(self, table: Mapping[Any, float], seed: int, steps: tuple[str, ...]) -> None:
        if not hasattr(table, "items"):
            raise KorsketchError("weights must be a mapping from id to weight, such as a dict")
        weights: dict[bytes, float] = {}
        for value, given in table.items():
            key, weight = canonical(value, steps), checked_weight(given)
            if key and weights.setdefault(key, weight) != weight:
                raise KorsketchError(TWO_WEIGHTS)
        keys = sorted(key for key, weight in weights.items() if weight != 1)
        digest = hashlib.sha256()
        for key in keys:
            digest.update(struct.pack(">I", len(key)) + key + struct.pack(">d", weights[key]))
        self.digest = digest.hexdigest() if keys else None
        hashes = hash_keys(keys, seed)
        order = np.argsort(hashes, kind="stable")
        self._hashes = hashes[order]
        self._weights = np.array([weights[key] for key in keys], np.float64)[order]

    def lookup(self, hashes: Hashes) -> Floats | None:
        if self.digest is None:
            return None
        rows = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
        return np.where(self._hashes[rows] == hashes, self._weights[rows], 1.0)
