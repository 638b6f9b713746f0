"""What the service needs of the library besides its public names. None of it is a promise to anyone else."""

from . import wire
from .arrays import Bits, Hashes, Ints, pack, unpack
from .errors import brief, number, whole_number
from .hashing import BATCH, hash_batch, hash_keys
from .ids import canonical, checked_steps
from .kinds import KINDS, PRESAMPLED, Kind, kind_named
from .layout import cell_count, cells_of
from .noise import checked_cost
from .release import contents, noised
from .scheme import Scheme
from .sketches import SKETCHES, Sketch
from .weights import TWO_WEIGHTS, WeightTable, checked_weight

__all__ = [
    "BATCH",
    "KINDS",
    "PRESAMPLED",
    "SKETCHES",
    "TWO_WEIGHTS",
    "Bits",
    "Hashes",
    "Ints",
    "Kind",
    "Scheme",
    "Sketch",
    "WeightTable",
    "brief",
    "canonical",
    "cell_count",
    "cells_of",
    "checked_cost",
    "checked_steps",
    "checked_weight",
    "contents",
    "hash_batch",
    "hash_keys",
    "kind_named",
    "noised",
    "number",
    "pack",
    "unpack",
    "whole_number",
    "wire",
]
