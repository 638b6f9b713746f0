"""From an occupancy sketch and a release to a few numbers that are safe to publish.

Claim: for our ids a match is ε-differentially private, whatever the release is. Their ids pay nothing more.
Preconditions: an id touches one cell; the release is fixed before the draws are made; the sketch gives nothing else.
Proof. The release puts each cell into one class, by its level and its bit there. We count our occupied cells in each
class. An id occupies at most one more cell, so it adds 1 to at most one of these counts, and each count has its own
discrete Laplace draw of scale 1/ε. Nothing here asks how the bits came about. A release made in malice can give one
cell a class of its own, and then learns of that cell under the same noise. All else that a match holds is a function
of the release alone.
"""

import hashlib
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..arrays import Bits
from ..errors import KorsketchError
from ..noisy import NoisySketch
from ..privacy.noise import discrete_laplace
from ..scheme import Scheme


@dataclass(frozen=True)
class NoisyMatch:
    scheme: Scheme  # of the release. Ours differs at most in its kind
    epsilon: float
    cells: tuple[tuple[int, int], ...]  # on each level, ours where the release has a 0, and a 1; each plus a draw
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


def matched(ours: Scheme, raw: Bits, release: NoisySketch, epsilon: float) -> NoisyMatch:
    """The only way from raw bits to a match. Every call spends privacy."""
    check_release(ours, release)
    theirs, scale = release.bits, 1 / Fraction(epsilon)
    counts = [np.count_nonzero(raw.reshape(theirs.shape) & side, axis=1).tolist() for side in (~theirs, theirs)]
    cells = tuple(
        (zeros + discrete_laplace(scale), ones + discrete_laplace(scale)) for zeros, ones in zip(*counts, strict=True)
    )
    ones, digest = np.count_nonzero(theirs, axis=1).tolist(), hashlib.sha256(release.packed).hexdigest()
    return NoisyMatch(release.scheme, epsilon, cells, tuple(ones), release.flip_probability, digest)
