"""Raw sketches. They are private: only a release, count, match or share of one may leave its owner."""

import secrets
import threading
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from . import vectors
from .alliances.keys import PartnerKey, use_round
from .alliances.masking import masked
from .alliances.share import Share
from .alliances.terms import Alliance, checked_text, terms_of
from .arrays import Bits, Floats, Hashes
from .counts.count import counted
from .counts.estimator import estimate_count
from .errors import KorsketchError, one_of
from .estimators.answers import Estimate, Overlap, check_confidence
from .exact.counter import HashSketch
from .exact.entries import joined
from .ids.canonical import checked_steps
from .ids.hashing import batches, hash_batch
from .ids.weights import COLUMN, TWO_WEIGHTS, WeightTable, checked_weight
from .kinds import OCCUPANCY, PRESAMPLED, SET, Kind
from .layout import Layout, cell_count, cells_of, checked_layout
from .matches.estimator import estimate_match
from .matches.match import NoisyMatch, check_release, matched
from .noisy import NoisySketch
from .privacy.budget import Budget, Cost
from .privacy.noise import NOISES, checked_cost, discrete_laplace
from .release import Release, contents, noised
from .scheme import Scheme


class Sketch:
    _kind: ClassVar[Kind]

    def __init__(
        self, layout: Layout | None = None, *, weights: Mapping[Any, float] | None = None, normalize: Iterable[str] = ()
    ) -> None:
        """`weights` is a public table of weights in (0, 1]; ids that it lacks weigh 1.

        `normalize` names steps for text ids: "trim", "lower", "nfc" or "nfkc", and "sha256".
        """
        self._layout = checked_layout(layout)
        self._steps = checked_steps(normalize)
        self._table = WeightTable({} if weights is None else weights, self._layout.seed, self._steps)
        self._weights = self._table.digest
        self._source = secrets.token_hex(16)
        self._lock = threading.Lock()
        self._budget = Budget()
        self._start()

    def _start(self) -> None:
        self._bits = np.zeros(cell_count(self._layout), np.bool_)

    @property
    def _scheme(self) -> Scheme:
        return Scheme(self._kind, self._layout, self._weights, self._steps)

    def _add(self, hashes: Hashes, weights: Floats | None) -> None:
        self._kind.record(self._bits, cells_of(self._layout, hashes, weights))

    def _contents(self, epsilon: float, snapshots: int) -> tuple[Bits, float | None]:
        """The raw bits, and the noisy total where the kind has one."""
        return self._bits, None

    def update(self, ids: Iterable[object]) -> None:
        """Adds any iterable, NumPy array or pandas Series of ids. Null and empty values are skipped.

        After an error, earlier ids may have been added. Adding an id again never counts it twice.
        """
        for batch in batches(ids):
            # Sampling comes first, as hashing is the slow part.
            hashes, present = hash_batch(batch, self._layout.seed, self._steps, self._kind.sample(len(batch)))
            hashes = hashes if present is None else hashes[present]
            with self._lock:
                self._add(hashes, self._table.lookup(hashes))

    def release(self, epsilon: float, *, snapshots: int = 1, noise: str = "tight") -> Release:
        """A noisy copy that is safe to publish.

        A sketch is released once, or k times if every call gives the same ε and `snapshots=k`. The k then
        share ε. `noise="paper"` flips with the paper's larger p = 1/(2 + ε).
        """
        cost = checked_cost(epsilon, snapshots)
        one_of("noise", noise, NOISES)
        with self._lock:
            self._budget.check(Cost("release", *cost))
            bits, total = self._contents(*cost)
            self._budget.spend(Cost("release", *cost))
            return noised(self._scheme, bits, *cost, source=self._source, noise=noise, total=total)

    def __reduce__(self) -> NoReturn:
        raise KorsketchError("a copy of a raw sketch could spend its epsilon again; store a release instead")


class PresampledSketch(Sketch):
    """Each cell is the parity of its occurrences, each kept with probability 1/2. XOR gives the union."""

    _kind = PRESAMPLED

    def share(self, alliance: Alliance, key: PartnerKey, *, round: str, snapshots: int = 1) -> Share:
        """This partner's part of an alliance's round. It spends the alliance's ε, as `release` would.

        A key shares once under a label. With `snapshots=k`, k calls under k labels share ε.
        """
        terms = terms_of(alliance)
        if not isinstance(key, PartnerKey):
            raise KorsketchError(f"key must be a PartnerKey, not a {type(key).__name__}")
        if differences := self._scheme.differences(terms.scheme):
            raise KorsketchError(f"the sketch and the alliance differ in {differences}; give both the same")
        terms.partner_with(key.public)
        label = checked_text("round", round)
        cost = Cost(f"share for {terms.fingerprint}", *checked_cost(terms.epsilon, snapshots))
        with self._lock:
            self._budget.check(cost)
            use_round(key, label)
            self._budget.spend(cost)
            return Share(masked(terms, key, self._bits, (label,), cost.snapshots))


class OccupancySketch(Sketch):
    """Each cell says whether it was touched. The most accurate kind for unions and overlaps."""

    _kind = OCCUPANCY
    _sums: ArrayLike = ()
    _matched: NoisySketch | None = None

    def count(self, epsilon: float, *, snapshots: int = 1, confidence: float = 0.95) -> Estimate:
        """The number of distinct ids, far closer than a release gives it. It cannot be merged.

        It spends the sketch's ε as `release` does. With `snapshots=k`, k calls give a running count, and share ε.
        """
        cost = Cost("count", *checked_cost(epsilon, snapshots))
        check_confidence(confidence)
        with self._lock:
            self._budget.spend(cost)
            occupied, place = int(np.count_nonzero(self._bits)), (self._budget.spent, cost.snapshots)
            (count,), self._sums = counted(self._scheme, [occupied], cost.epsilon, place, self._sums)
        return estimate_count(count, confidence)

    def match(self, release: Release, epsilon: float, *, snapshots: int = 1, confidence: float = 0.95) -> Overlap:
        """How our ids, a, overlap those of someone's release, b: far closer than two releases give it.

        It spends this sketch's ε as `count` does, and nothing more of theirs. The layout, weights and normalisation
        must be the release's. With `snapshots=k`, k calls with the same release give a running match, and share ε.
        """
        check_confidence(confidence)
        return estimate_match(match_of(self, release, epsilon, snapshots), confidence)[1]


def match_of(sketch: OccupancySketch, release: Release, epsilon: float, snapshots: int = 1) -> NoisyMatch:
    cost = Cost("match", *checked_cost(epsilon, snapshots))
    if not isinstance(release, Release):
        raise KorsketchError(
            f"a match needs a Release, not a {type(release).__name__}; read one with Release.from_json"
        )
    check_release(sketch._scheme, theirs := contents(release))
    with sketch._lock:
        sketch._budget.check(cost)
        if sketch._matched not in (None, theirs):
            raise KorsketchError("a running match keeps its first release; pass that one, or begin a new sketch")
        sketch._budget.spend(cost)
        sketch._matched, place = theirs, (sketch._budget.spent, cost.snapshots)
        (match,), sketch._sums = matched(sketch._scheme, [sketch._bits], theirs, cost.epsilon, place, sketch._sums)
    return match


class SetSketch(Sketch):
    """Each cell is the parity of its distinct ids. XOR gives the symmetric difference.

    To remove duplicates it keeps the hash and weight of every distinct id: 16 bytes each.
    """

    _kind = SET

    def _start(self) -> None:
        self._parts: list[tuple[Hashes, Floats]] = [(np.empty(0, np.uint64), np.empty(0))]
        self._unsorted = 0

    def update(self, ids: Iterable[object], weights: Iterable[float] | None = None) -> None:
        """Adds ids. `weights`, in place of a table, gives the public weight of each in turn.

        One id with two weights is an error, here or at the latest in `release`.
        """
        if weights is None:
            return super().update(ids)
        if self._table.digest:
            raise KorsketchError("this sketch has a table of weights; use the table or a column, not both")
        self._weights = COLUMN
        for batch, given in zip_longest(batches(ids), batches(weights, "weights"), fillvalue=list[Any]()):
            if len(batch) != len(given):
                raise KorsketchError("ids and weights differ in length; give one weight for each id")
            hashes, present = hash_batch(batch, self._layout.seed, self._steps)
            rows = np.arange(len(batch)) if present is None else np.flatnonzero(present)
            with self._lock:
                self._add(hashes[rows], np.array([checked_weight(given[row]) for row in rows], np.float64))

    def _add(self, hashes: Hashes, weights: Floats | None) -> None:
        self._parts.append((hashes, np.ones(len(hashes)) if weights is None else weights))
        self._unsorted += len(hashes)
        # Sorting once the unsorted part is as large as the sorted one keeps the cost at n log n.
        if self._unsorted >= len(self._parts[0][0]):
            self._remove_duplicates()

    def _remove_duplicates(self) -> tuple[Hashes, Floats]:
        hashes = np.concatenate([part[0] for part in self._parts])
        order = np.argsort(hashes)
        hashes, weights = hashes[order], np.concatenate([part[1] for part in self._parts])[order]
        repeated = np.flatnonzero(hashes[1:] == hashes[:-1])
        if (weights[repeated] != weights[repeated + 1]).any():
            raise KorsketchError(TWO_WEIGHTS)
        self._parts, self._unsorted = [(np.delete(hashes, repeated), np.delete(weights, repeated))], 0
        return self._parts[0]

    def _contents(self, epsilon: float, snapshots: int) -> tuple[Bits, float | None]:
        hashes, weights = self._remove_duplicates()
        bits = np.zeros(cell_count(self._layout), np.bool_)
        self._kind.record(bits, cells_of(self._layout, hashes, weights))
        # Weights are summed as whole numbers of 1/unit, so one id moves the sum by at most `unit`.
        unit = 2**24 if self._weights else 1
        total = int(np.rint(weights * unit).astype(np.int64).sum())
        return bits, (total + discrete_laplace(unit / SET.total_epsilon(epsilon, snapshots))) / unit


class VectorSketch(HashSketch):
    """Releases a noisy number of ids for each bucket. Two merge, and stay accurate with many snapshots.

    It keeps the hash of every distinct id: 8 bytes each.
    """

    def __init__(self, layout: Layout | None = None, *, normalize: Iterable[str] = ()) -> None:
        """The layout's `buckets` must be a power of two from 16 to 131,072. A vector has no levels."""
        scheme = vectors.scheme_of(checked_layout(layout), checked_steps(normalize))
        super().__init__(scheme.seed, scheme.normalize)
        self._buckets, self._source = vectors.Buckets(scheme), secrets.token_hex(16)

    def release(self, epsilon: float, *, snapshots: int = 1) -> Release:
        """A noisy vector that is safe to publish. It spends ε. With `snapshots=k`, k calls share ε."""
        cost = Cost("release", *checked_cost(epsilon, snapshots))
        with self._lock:
            self._budget.spend(cost)
            ids, place = joined(self._held.runs, False).ids, (self._budget.spent, cost.snapshots)
            vector, self._sums = self._buckets.released(ids, cost.epsilon, place, self._sums, self._source)
        return Release(vector)


def sketch_for(scheme: Scheme, table: WeightTable) -> Any:
    """Of the scheme's kind, with a table of weights that was already built with its seed and steps."""
    kinds = {cls._kind.name: cls for cls in (PresampledSketch, OccupancySketch, SetSketch)}
    sketch = kinds[scheme.kind.name](scheme.layout, normalize=scheme.normalize)
    sketch._table, sketch._weights = table, table.digest
    return sketch
