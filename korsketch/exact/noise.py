"""The noise of exact counts.

Claim: a window's noisy counts are ε-differentially private for any change in one id's events, whatever the hash does.
Preconditions: an id counts in at most c of G groups; with several snapshots, c = G and each contains the one before.
Proof. An id's events give one hash, and change only that hash's entries. It leaves at most c groups and joins at most
c, and each count moves by at most 1. So the counts move by at most min(2c, G) in all, and by 1 with no groups. Each has
discrete Laplace noise of that scale over ε. With several snapshots each group is a running count at ε/G, as in
counts/tree.py, since an id's first appearance in it can only move from one pane to another, or from never.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..counts.tree import Sums, tree_for


@dataclass(frozen=True)
class NoisyIds:
    """A number of ids, plus so many discrete Laplace `draws` of that `scale`."""

    ids: int
    scale: float
    draws: int


def sensitivity(groups: int, bound: int) -> int:
    return min(2 * bound, groups) or 1


def noisy(
    counts: Sequence[int], epsilon: Fraction, place: tuple[int, int] = (1, 1), sums: Sequence[Sums] = ()
) -> tuple[list[NoisyIds], tuple[Sums, ...]]:
    """Each at that ε. `place` is the snapshot's number, from 1, and how many there are. Every call spends privacy."""
    number, tree = place[0], tree_for(place[1])
    after = tuple(tree.advance(each, number, epsilon) for each in sums or [()] * len(counts))
    law = float(tree.scale(epsilon)), tree.draws_at(number)
    return [NoisyIds(count + sum(each), *law) for count, each in zip(counts, after, strict=True)], after
