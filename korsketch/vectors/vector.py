"""From ids' hashes to a vector that is safe to publish.

Lemma: n = 1. So a window's vectors are together ε-differentially private, and cost what one count would.
Proof. An id's hash fixes its bucket, whatever its events are, and it stays there. With several snapshots the running
ones have wider buckets than the last. The id is still in one bucket of each width. So it moves the nodes of one tree
and one draw of the last snapshot, just as it does in the single count of counts/tree.py.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Hashes, Ints
from ..counts.tree import Law, Place, law_at
from ..errors import KorsketchError
from ..exact.statistic import Statistic
from ..layout import Layout, buckets_of
from ..scheme import HashScheme
from .packing import pack, unpack

KIND = "vector"
BUCKET_CHOICES = [2**n for n in range(4, 18)]
_MOST_FOLDED = 128


def scheme_of(layout: Layout, normalize: tuple[str, ...] = ()) -> HashScheme:
    if layout.buckets not in BUCKET_CHOICES:
        raise KorsketchError(
            f"a vector's buckets must be a power of two from 16 to 131,072, such as 16384, not {layout.buckets:,}"
        )
    if layout.levels != Layout().levels:
        raise KorsketchError("a vector has no levels; leave them out")
    return HashScheme(KIND, layout.seed, normalize, layout.buckets)


def check_merge(count: int) -> None:
    if count > 2:
        raise KorsketchError(
            f"vectors merge in twos, and these are {count}; merge each pair, or for one union let all publish shares "
            "of an alliance"
        )


def width_at(buckets: int, place: Place) -> int:
    """How many counters a snapshot has. More noise wants fewer. Stored sums rely on this, so it must never change."""
    number, snapshots = place
    if number == snapshots:
        return buckets
    return max(buckets // min(_MOST_FOLDED, 1 << round(math.log2(snapshots))), BUCKET_CHOICES[0])


@dataclass(frozen=True)
class NoisyVector:
    scheme: HashScheme
    epsilon: float
    place: Place
    source: str  # the same in all snapshots of one window, which share draws
    packed: bytes

    @property
    def snapshots(self) -> int:
        return self.place[1]

    @property
    def law(self) -> Law:
        return law_at(Fraction(self.epsilon), self.place)

    @property
    def counters(self) -> Ints:
        return unpack(self.packed, width_at(self.scheme.buckets, self.place))


@dataclass(frozen=True)
class Buckets(Statistic):
    scheme: HashScheme
    sensitivity = 1
    can_run = True

    def released(
        self, ids: Hashes, epsilon: float, place: Place, sums: ArrayLike, source: str
    ) -> tuple[NoisyVector, Ints]:
        """The only way from distinct hashes to a vector. Every call spends privacy, and gives the next's sums."""
        width = width_at(self.scheme.buckets, place)
        found = self.noised(np.bincount(buckets_of(ids, width), minlength=width), epsilon, place, sums)
        return NoisyVector(self.scheme, epsilon, place, source, pack(found.counts)), found.sums
