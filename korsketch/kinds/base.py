"""What every kind says besides the law of its cells: how its releases are estimated and merged."""

import math
from abc import abstractmethod
from collections.abc import Sequence

from ..arrays import Floats
from ..cells import CellLaw
from ..estimators import overlaps
from ..estimators.answers import Estimate, Method
from ..estimators.likelihood import Signal, fit, signal_of
from ..noisy import NoisySketch
from ..scheme import Scheme


class Kind(CellLaw):
    @abstractmethod
    def observe(self, releases: Sequence[NoisySketch]) -> tuple[Signal, Floats]:
        """The product of the releases' signals: its law, and its mean on each level."""

    def check_merge(self, count: int) -> None:
        """Refuses a merge of more releases than it can unite."""

    def estimate(self, release: NoisySketch, method: Method) -> Estimate:
        return self.estimate_product([release], method)

    def estimate_product(self, releases: Sequence[NoisySketch], method: Method) -> Estimate:
        """The weight behind the product of the releases' signals."""
        return fit(*self.observe(releases), method.confidence)

    @abstractmethod
    def overlap(self, a: NoisySketch, b: NoisySketch, method: Method) -> overlaps.Figures: ...

    def planned_signal(self, scheme: Scheme, p: float, own: float, core: float, k: int) -> Signal:
        """Of the product of k releases whose sets have `core` ids in common, and `own` more each."""
        return signal_of(scheme, [p] * k)

    def planned_variance(self, scheme: Scheme, p: float, own: float, core: float, k: int) -> float:
        """Of the estimate of those sets' union."""
        return self.planned_signal(scheme, p, own, core, k).fixed_variance(core + k * own)

    def planned_estimates(
        self, scheme: Scheme, epsilon: float, snapshots: int, size: float, k: int, normals: Floats
    ) -> tuple[Floats, Floats]:
        """A sample of the union's estimate and of single sets', where each of k sets has 2/(k + 1) of the union."""
        p, each = self.flip_probability(epsilon, snapshots), 2 * size / (k + 1)
        single = signal_of(scheme, [p])
        single_variance = variance = covariance = single.fixed_variance(each)
        if k > 1:
            own = (size - each) / (k - 1)
            whole = self.planned_signal(scheme, p, own, each - own, k)
            q_each, q_union, q_others = map(single.mean, (each, size, size - own))
            together = (single.slope - q_each) * q_union + single.noise * q_others
            influence = single.influence(each) * whole.influence(size)
            covariance = float(influence @ together) / scheme.layout.buckets - each
            variance = self.planned_variance(scheme, p, own, each - own, k)
        unions = size + math.sqrt(variance) * normals[0]
        lean = covariance / variance
        rest = math.sqrt(max(single_variance - lean * covariance, 0))
        return unions, each + lean * (unions - size) + rest * normals[1:]
