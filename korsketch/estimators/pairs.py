"""The joint law of two releases.

On each level the counts of the bit pairs 00, 01, 10 and 11 say the same as three mean signals: a's, b's
and their product's. Those have the means q(|A|), q(|B|) and q(|A ∪ B|). "Sizes" are these three weights, and
"parts" are |A∖B|, |B∖A| and |A∩B|.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..arrays import Floats
from .likelihood import Signal, rates

SIZES_OF_PARTS = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 1]])
PARTS_OF_SIZES = np.array([[0.0, -1, 1], [-1, 0, 1], [1, 1, -1]])
_MIN_NOISE = 1e-6  # without any, identical sets make the covariance singular


def _signal_covariance(a: Signal, b: Signal, sizes: Floats) -> Floats:
    """For each level, the 3 × 3 covariance of the mean signals."""
    qa, qb, qu = q = np.exp(-np.outer(sizes, rates(a.scheme)))
    slope = a.slope
    na, nb = (np.maximum(signal.noise, 1 - slope + _MIN_NOISE) for signal in (a, b))
    with_a, with_b = slope * qu + na * qb, slope * qu + nb * qa
    moments = np.array(
        [
            [slope * qa + na, qu, with_a],
            [qu, slope * qb + nb, with_b],
            [with_a, with_b, slope * (qu + nb * qa + na * qb) + na * nb],
        ]
    )
    covariance: Floats = (moments - q[:, None] * q[None, :]).transpose(2, 0, 1) / a.scheme.layout.buckets
    return covariance


def _score(a: Signal, b: Signal, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """The Fisher information of the parts, each residual's pull on them, and the expected signals."""
    rate = rates(a.scheme)
    q = np.exp(-np.outer(rate, sizes))
    slopes = (-rate[:, None] * q)[:, :, None] * SIZES_OF_PARTS
    pull = np.linalg.pinv(_signal_covariance(a, b, sizes), hermitian=True) @ slopes
    return np.einsum("lsp,lsr->pr", slopes, pull), pull, q


def joint_covariance(a: Signal, b: Signal, parts: Floats) -> Floats:
    """The covariance of the parts that `joint_fit` finds."""
    return np.linalg.pinv(_score(a, b, SIZES_OF_PARTS @ parts)[0], hermitian=True).astype(np.float64)


def joint_fit(a: Signal, b: Signal, means: Floats, parts: Floats) -> Floats:
    """The likeliest parts, by Fisher scoring from a consistent start. `means` is levels × 3."""
    # Far from the peak a step can run away, so the start's own uncertainty brackets the search.
    reach = 6 * np.sqrt(np.diag(joint_covariance(a, b, parts)).max()) + 0.1 * parts.sum()
    lowest, highest = np.maximum(parts - reach, 0), parts + reach
    for _ in range(4):
        information, pull, q = _score(a, b, SIZES_OF_PARTS @ parts)
        target = information @ parts + np.einsum("lsp,ls->p", pull, means - q)
        parts = best_not_negative(information, target).clip(lowest, highest)
    return parts


def best_not_negative(information: Floats, target: Floats) -> Floats:
    """Maximises x·target − x·information·x / 2 over x ≥ 0, by trying each set of parts held at 0."""
    free = np.array(list(product((0.0, 1.0), repeat=3)))
    masked = information * free[:, :, None] * free[:, None, :]
    candidates: Floats = np.maximum(np.linalg.pinv(masked, hermitian=True) @ target, 0) * free
    gains = candidates @ target - np.einsum("cp,pr,cr->c", candidates, information, candidates) / 2
    best: Floats = candidates[gains.argmax()]
    return best


def separate_covariance(signals: Sequence[Signal], parts: Floats) -> Floats:
    """The covariance of the parts when a, b and their XOR are each fitted alone."""
    sizes = SIZES_OF_PARTS @ parts
    influence = np.array([signal.influence(size) for signal, size in zip(signals, sizes, strict=True)])
    of_sizes = np.einsum("sl,lst,tl->st", influence, _signal_covariance(signals[0], signals[1], sizes), influence)
    covariance: Floats = PARTS_OF_SIZES @ of_sizes @ PARTS_OF_SIZES.T
    return covariance
