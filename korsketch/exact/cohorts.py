"""New, returning and retained ids.

An id is new in a window if it is in none of the N before. A window's cohort is its new ids.

Claim: a window's noisy classes are ε-differentially private for any change in one id's whole history. Over all windows
an id spends ε for each that it is in, and one more visit costs it at most (N + 1.5)ε.
Proof. An id cannot be new twice within N + 1 windows. So each id of a window is in just one class: new, of one of the
last N cohorts, or of none. Its class depends on its own history alone, so it leaves at most one class and joins at most
one, under noise of scale 2/ε. In a window that it is not in, it changes nothing. One more visit adds the id to that
window, at ε/2. It may make the id new there, which sets its class in the next N windows. It may also stop the id from
being new at its next visit, if that is within N windows, which changes its class then and in the N windows after. Those
are at most N + 1 windows that the id is in, at ε each. Whether it is new at any later visit does not change.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Bits, Hashes
from ..estimators.answers import Estimate, moved
from .entries import among
from .estimator import estimate_ids
from .noise import NoisyIds


def classify(ids: Hashes, earlier: Iterable[tuple[Hashes, Hashes]]) -> tuple[list[int], Bits]:
    """The sizes of the classes (new, of no cohort, and of each earlier window's), and which ids are new.

    Each earlier window gives its new ids and its others, sorted.
    """
    is_new, retained = np.ones(len(ids), np.bool_), []
    for new, others in earlier:
        is_retained = among(ids, new)
        retained.append(int(np.count_nonzero(is_retained)))
        is_new &= ~(is_retained | among(ids, others))
    count = int(np.count_nonzero(is_new))
    return [count, len(ids) - count - sum(retained), *retained], is_new


def cohort_figures(classes: Sequence[NoisyIds]) -> tuple[dict[str, Estimate], list[Estimate]]:
    """By quantity, and then the retained of each cohort."""

    def total(some: Sequence[NoisyIds]) -> Estimate:
        return estimate_ids(NoisyIds(sum(each.ids for each in some), classes[0].scale, len(some)))

    new, returning = total(classes[:1]), total(classes[1:])
    whole = moved(total(classes), new.value + returning.value)
    retained = [moved(each, min(each.value, returning.value)) for each in map(estimate_ids, classes[2:])]
    return {"distinct": whole, "new": new, "returning": returning}, retained
