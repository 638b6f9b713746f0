"""What the service needs of the library besides its public names. None of it is a promise to anyone else."""

from . import checks, exact, kernel, matches, release, vectors, wire
from .alliances import share as shares
from .alliances.terms import Terms, colluding_epsilon
from .counts.count import NoisyCount, count_cost
from .counts.estimator import count_figures
from .counts.tree import Law
from .errors import brief
from .ids.canonical import canonical
from .ids.hashing import hash_keys
from .ids.weights import WeightTable
from .kinds import KINDS
from .planning import KIND_CHOICES, MAX_CELLS, PUBLISH_CHOICES
from .privacy.accountant import Loss
from .raw import RawSketches
from .release import contents
from .scheme import HashScheme, Scheme
from .sketches import Sketch, match_of, sketch_for

__all__ = [
    "KINDS",
    "KIND_CHOICES",
    "MAX_CELLS",
    "PUBLISH_CHOICES",
    "HashScheme",
    "Law",
    "Loss",
    "NoisyCount",
    "RawSketches",
    "Scheme",
    "Sketch",
    "Terms",
    "WeightTable",
    "brief",
    "canonical",
    "checks",
    "colluding_epsilon",
    "contents",
    "count_cost",
    "count_figures",
    "exact",
    "hash_keys",
    "kernel",
    "match_of",
    "matches",
    "release",
    "shares",
    "sketch_for",
    "vectors",
    "wire",
]
