"""What every kind says: how it records, the noise it needs, the law of its bits, and how it merges."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import ClassVar

import numpy as np

from ..arrays import Bits, Floats, Ints
from ..estimators import overlaps
from ..estimators.answers import Estimate, Method
from ..estimators.likelihood import Signal, fit, signal_of
from ..noisy import NoisySketch
from ..privacy.noise import rounded_up
from ..scheme import Scheme


class Kind(ABC):
    name: ClassVar[str]
    combine: ClassVar[np.ufunc]  # of two raw sketches' bits, packed or not
    signal_slope: ClassVar[int]
    rate: ClassVar[float] = 0.5
    has_coins: ClassVar[bool] = False  # so a sketch's parts can serve one window only
    keeps_ids: ClassVar[bool] = False  # so it has a total, can take a column of weights, and suits no stream
    total_share: ClassVar[Fraction] = Fraction(0)  # of ε

    def __repr__(self) -> str:
        return self.name

    def sample(self, count: int) -> Bits | None:
        """Which of so many occurrences to keep; None for all."""
        return None

    @abstractmethod
    def record(self, bits: Bits, cells: Ints) -> None:
        """Records kept occurrences in a sketch's flat bits."""

    def touch(self, bits: Bits, cells: Ints) -> None:
        """Samples and records occurrences whose cells are already known."""
        keep = self.sample(len(cells))
        self.record(bits, cells if keep is None else cells.compress(keep))

    def odds(self, budget: Decimal, snapshots: int) -> Decimal:
        """The largest r = (1 − p)/p that keeps so many snapshots within the budget.

        Changing j of a cell's k raw bits changes the chance of any output by a factor in [r^−j, r^j]. An id
        touches one cell, so it costs at most r^k.
        """
        return (budget / snapshots).exp()

    def flip_probability(self, epsilon: float, snapshots: int = 1, noise: str = "tight") -> float:
        """The least p that keeps `snapshots` releases within ε, rounded up."""
        budget = Fraction(epsilon) * (1 - self.total_share)
        return rounded_up(_paper_odds if noise == "paper" else self.odds, budget, snapshots)

    @abstractmethod
    def signal_noise(self, p: float) -> float: ...

    @abstractmethod
    def observe(self, releases: Sequence[NoisySketch]) -> tuple[Signal, Floats]:
        """The product of the releases' signals: its law, and its mean on each level."""

    def check_merge(self, count: int) -> None:  # noqa: B027
        """Refuses a merge of more releases than it can unite."""

    def estimate(self, release: NoisySketch, method: Method) -> Estimate:
        return self.estimate_product([release], method)

    def estimate_product(self, releases: Sequence[NoisySketch], method: Method) -> Estimate:
        """The weight behind the product of the releases' signals."""
        return fit(*self.observe(releases), method.confidence)

    @abstractmethod
    def overlap(self, a: NoisySketch, b: NoisySketch, method: Method) -> overlaps.Figures: ...

    def planned_signal(self, scheme: Scheme, p: float, own: float, core: float, k: int) -> Signal:
        """Of the product of k releases whose sets share a core, and have as much again of their own."""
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
            covariance = float((single.shares(each) * whole.shares(size)) @ together) / scheme.layout.buckets - each
            variance = self.planned_variance(scheme, p, own, each - own, k)
        unions = size + math.sqrt(variance) * normals[0]
        lean = covariance / variance
        rest = math.sqrt(max(single_variance - lean * covariance, 0))
        return unions, each + lean * (unions - size) + rest * normals[1:]


def _paper_odds(budget: Decimal, snapshots: int) -> Decimal:
    return 1 + budget / snapshots
