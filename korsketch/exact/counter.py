"""An exact count for plain Python."""

import threading
from collections.abc import Iterable
from typing import NoReturn

from numpy.typing import ArrayLike

from ..errors import KorsketchError
from ..estimators.answers import Estimate, check_confidence
from ..ids.canonical import checked_steps
from ..ids.hashing import batches, hash_batch
from ..privacy.budget import Budget, Cost
from ..privacy.noise import checked_cost
from .distinct import Distinct
from .entries import Entries, EntrySet
from .estimator import estimate_sum


class HashSketch:
    """Keeps each id's 64-bit hash."""

    def __init__(self, seed: int, normalize: Iterable[str]) -> None:
        self._seed, self._steps, self._held = seed, checked_steps(normalize), EntrySet(1)
        self._lock, self._budget = threading.Lock(), Budget()
        self._sums: ArrayLike = ()

    def update(self, ids: Iterable[object]) -> None:
        """Takes what any sketch's `update` takes."""
        for batch in batches(ids):
            hashes, present = hash_batch(batch, self._seed, self._steps)
            with self._lock:
                self._held.add(Entries(hashes if present is None else hashes[present]))

    def __reduce__(self) -> NoReturn:
        raise KorsketchError("a copy of a raw sketch could spend its epsilon again; store what it gave instead")


class ExactSketch(HashSketch):
    """Keeps each id's 64-bit hash, so that its count is off by about 1.4 ids at ε = 1, at any size. It cannot merge."""

    def __init__(self, *, normalize: Iterable[str] = ()) -> None:
        super().__init__(0, normalize)

    def count(self, epsilon: float, *, snapshots: int = 1, confidence: float = 0.95) -> Estimate:
        """The number of distinct ids. It spends ε. With `snapshots=k`, k calls give a running count, and share ε."""
        cost = Cost("count", *checked_cost(epsilon, snapshots))
        check_confidence(confidence)
        with self._lock:
            self._budget.spend(cost)
            place = self._budget.spent, cost.snapshots
            (count,), law, self._sums = Distinct().noised([self._held.distinct], cost.epsilon, place, self._sums)
        return estimate_sum([(1, int(count), law)], confidence)
