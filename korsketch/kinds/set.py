"""The paper's main sketch: the parity of a cell's distinct ids. A release also has their noisy total."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..arrays import Floats
from ..errors import KorsketchError
from ..estimators import overlaps
from ..estimators.answers import Estimate, Method, moved
from ..estimators.likelihood import signal_of
from ..noisy import NoisySketch
from ..scheme import Scheme
from .parity import Parity

# The paper's identities: the five figures, from |A|, |B| and the symmetric difference.
_FIGURES_OF_TOTALS = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1], [0, 0, 2]]) / 2


class Set(Parity):
    name = "set"
    rate = 1
    keeps_ids = True
    total_fraction = Fraction(1, 20)

    def total_epsilon(self, epsilon: float, snapshots: int) -> Fraction:
        """What one release spends on its total."""
        return Fraction(epsilon) * self.total_fraction / snapshots

    def check_merge(self, count: int) -> None:
        if count > 2:
            raise KorsketchError("set releases merge only in twos; for more, use the occupancy kind")

    def estimate(self, release: NoisySketch, method: Method) -> Estimate:
        """The total is far closer than the bits."""
        if method.name == "interval":
            return super().estimate(release, method)
        return self._total(release, method.confidence)

    def _total(self, release: NoisySketch, confidence: float) -> Estimate:
        assert release.total is not None
        reach = 0.5 - math.log(1 - confidence) / float(self.total_epsilon(release.epsilon, release.snapshots))
        return moved(Estimate(0, release.total - reach, release.total + reach, confidence), release.total)

    def overlap(self, a: NoisySketch, b: NoisySketch, method: Method) -> overlaps.Figures:
        totals = [self._total(release, method.confidence) for release in (a, b)]
        apart = self.estimate_product([a, b], method)
        sizes = [*totals, overlaps.clamped(apart, totals, at_least=abs(totals[0].value - totals[1].value))]
        # The intervals come from the figures as they were measured, since moving one ties its error to the others'.
        figures = overlaps.combined(_FIGURES_OF_TOTALS, sizes, independent=True)
        measured = [*totals, replace(sizes[2], value=min(apart.value, sizes[2].high))]
        intervals = overlaps.combined(_FIGURES_OF_TOTALS, measured, independent=True)
        return sizes, [replace(each, value=figure.value) for figure, each in zip(figures, intervals, strict=True)]

    def planned_estimates(
        self, scheme: Scheme, epsilon: float, snapshots: int, size: float, k: int, normals: Floats
    ) -> tuple[Floats, Floats]:
        each = 2 * size / (k + 1)
        singles = each + math.sqrt(2) / float(self.total_epsilon(epsilon, snapshots)) * normals[1:]
        apart = 2 * (size - each)
        error = math.sqrt(signal_of(scheme, [self.flip_probability(epsilon, snapshots)] * 2).fixed_variance(apart))
        return singles[0] if k == 1 else (singles.sum(axis=0) + apart + error * normals[0]) / 2, singles


SET = Set()
