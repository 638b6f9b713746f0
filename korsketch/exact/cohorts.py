"""New, returning and retained ids.

An id is new in a window if it is in none of the N before. A window's cohort is its new ids.

Lemma: a window's noisy classes are ε-differentially private for any change in one id's whole history. Over all windows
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
from ..counts.tree import Law
from ..estimators.answers import Estimate, moved
from ..estimators.overlaps import within
from .entries import among
from .estimator import estimate_sum
from .statistic import Statistic


class Cohorts(Statistic):
    """Its classes are the new ids, those of no cohort, and those of each earlier window's."""

    sensitivity = 2
    can_run = False

    @staticmethod
    def sizes(ids: Hashes, earlier: Iterable[tuple[Hashes, Hashes]]) -> tuple[list[int], Bits]:
        """Each earlier window gives its new ids and its others, sorted. It also says which ids are new."""
        is_new, retained = np.ones(len(ids), np.bool_), []
        for new, others in earlier:
            is_retained = among(ids, new)
            retained.append(int(np.count_nonzero(is_retained)))
            is_new &= ~(is_retained | among(ids, others))
        count = int(np.count_nonzero(is_new))
        return [count, len(ids) - count - sum(retained), *retained], is_new

    @staticmethod
    def figures(counts: Sequence[int], law: Law) -> tuple[dict[str, Estimate], list[Estimate]]:
        """By quantity, and then the retained of each cohort."""

        def total(some: Sequence[int]) -> Estimate:
            return estimate_sum([(1, each, law) for each in some])

        new, returning = total(counts[:1]), total(counts[1:])
        whole = moved(total(counts), new.value + returning.value)
        retained = [
            within(each, min(each.value, returning.value), returning) for each in (total([n]) for n in counts[2:])
        ]
        return {"distinct": whole, "new": new, "returning": returning}, retained
