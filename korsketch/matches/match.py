"""From an occupancy sketch and a release to a few numbers that are safe to publish.

Lemma: for our ids a window's matches are ε-differentially private, whatever the release is, and cost what its counts
would. Their ids pay nothing more.
Preconditions: an id touches one cell; the release is fixed before the window's first draw; the sketch gives nothing
else.
Proof. The release puts each cell into one class, by its level and its bit there. We count our occupied cells in each
class. An id's cell is in the same class at every snapshot, so the id changes just one of these counts, and each is a
count as in counts/tree.py, with draws of its own. Nothing here asks how the bits came about. A release made in malice
can give one cell a class of its own, and then learns of that cell under the same noise. All else that a match holds is
a function of the release alone. Each group is a match of its own, at ε / `groups_per_id`.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bits, Ints
from ..counts.tree import Law, Place, noised
from ..errors import KorsketchError
from ..noisy import NoisySketch
from ..scheme import Scheme


@dataclass(frozen=True)
class NoisyMatch:
    scheme: Scheme  # of the release. Ours differs at most in its kind
    epsilon: float
    cells: tuple[tuple[int, int], ...]  # on each level, ours where the release has a 0, and a 1; each with noise
    law: Law  # of that noise
    ones: tuple[int, ...]  # the release's, on each level
    flip_probability: float  # the release's
    digest: str  # of the release's bits


def check_release(ours: Scheme, release: NoisySketch) -> None:
    if release.scheme.kind.keeps_ids:
        raise KorsketchError(
            f"a match cannot use a release of the {release.scheme.kind} kind; ask for one of the occupancy kind"
        )
    if differences := ours.differences(replace(release.scheme, kind=ours.kind)):
        raise KorsketchError(f"our sketch and the release differ in {differences}; give ours the release's settings")


def digest_of(release: NoisySketch) -> str:
    return hashlib.sha256(release.packed).hexdigest()


def matched(
    ours: Scheme,
    groups: Iterable[Bits],
    release: NoisySketch,
    epsilon: float,
    place: Place = (1, 1),
    sums: ArrayLike = (),
    groups_per_id: int = 1,
) -> tuple[list[NoisyMatch], Ints]:
    """The only way from each group's raw bits to matches. Every call spends privacy, and gives the next's sums."""
    check_release(ours, release)
    theirs = release.bits
    sizes = np.array(
        [[np.count_nonzero(raw.reshape(theirs.shape) & side, axis=1) for side in (~theirs, theirs)] for raw in groups]
    ).transpose(0, 2, 1)
    found = noised(sizes.ravel(), Fraction(epsilon) / groups_per_id, place, sums)
    public = tuple(np.count_nonzero(theirs, axis=1).tolist()), release.flip_probability, digest_of(release)
    matches = [
        NoisyMatch(release.scheme, epsilon, tuple((zeros, ones) for zeros, ones in cells.tolist()), found.law, *public)
        for cells in np.reshape(found.counts, (len(sizes), -1, 2))
    ]
    return matches, found.sums
