"""What the service needs of the library besides its public names. None of it is a promise to anyone else."""

from . import kernel, wire
from .alliances.keys import check_round
from .alliances.masking import MaskedSketch, masked
from .alliances.share import decode as decode_share
from .alliances.share import encode as encode_share
from .alliances.share import masked_of, parse_any
from .alliances.terms import Terms, alliance_of, checked_honest, checked_terms, checked_text, colluding_epsilon
from .arrays import Bits, Hashes, Ints, pack, unpack
from .counts.count import NoisyCount, counted
from .counts.estimator import estimate_count, overlap_of_counts, union_of_counts
from .counts.tree import Sums, tree_for
from .errors import brief, number, one_of, whole_number
from .ids.canonical import canonical, checked_steps
from .ids.hashing import hash_batch, hash_keys
from .ids.weights import TWO_WEIGHTS, WeightTable, checked_weight
from .kinds import KINDS, OCCUPANCY, PRESAMPLED, Kind, kind_named
from .layout import cell_count, cells_of
from .planning import PUBLISH_CHOICES
from .privacy.noise import checked_cost
from .release import contents, noised
from .scheme import Scheme
from .sketches import SKETCHES, Sketch, presampled_for

__all__ = [
    "KINDS",
    "OCCUPANCY",
    "PRESAMPLED",
    "PUBLISH_CHOICES",
    "SKETCHES",
    "TWO_WEIGHTS",
    "Bits",
    "Hashes",
    "Ints",
    "Kind",
    "MaskedSketch",
    "NoisyCount",
    "Scheme",
    "Sketch",
    "Sums",
    "Terms",
    "WeightTable",
    "alliance_of",
    "brief",
    "canonical",
    "cell_count",
    "cells_of",
    "check_round",
    "checked_cost",
    "checked_honest",
    "checked_steps",
    "checked_terms",
    "checked_text",
    "checked_weight",
    "colluding_epsilon",
    "contents",
    "counted",
    "decode_share",
    "encode_share",
    "estimate_count",
    "hash_batch",
    "hash_keys",
    "kernel",
    "kind_named",
    "masked",
    "masked_of",
    "noised",
    "number",
    "one_of",
    "overlap_of_counts",
    "pack",
    "parse_any",
    "presampled_for",
    "tree_for",
    "union_of_counts",
    "unpack",
    "whole_number",
    "wire",
]
