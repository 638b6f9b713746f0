"""What a kind's cells hold, and the noise that they need. Estimators know this much of a kind."""

from abc import ABC, abstractmethod
from decimal import Decimal
from fractions import Fraction
from typing import ClassVar

import numpy as np

from .arrays import Bits, Ints
from .privacy.accountant import Draws, as_written
from .privacy.noise import rounded_up


class CellLaw(ABC):
    name: ClassVar[str]
    combine: ClassVar[np.ufunc]  # of two raw sketches' bits, packed or not
    signal_slope: ClassVar[int]
    rate: ClassVar[float] = 0.5
    has_coins: ClassVar[bool] = False  # so a sketch's parts can serve one window only
    keeps_ids: ClassVar[bool] = False  # so it has a total, can take a column of weights, and suits no stream
    total_fraction: ClassVar[Fraction] = Fraction(0)  # of ε, spent on a release's total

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

    def cost(self, epsilon: float, snapshots: int) -> list[Draws]:
        """Of a window of releases. An id changes one bit of each."""
        return [Draws(snapshots, as_written(epsilon) / snapshots)]

    def flip_probability(self, epsilon: float, snapshots: int = 1, noise: str = "tight") -> float:
        """The least p that keeps `snapshots` releases within ε, rounded up."""
        budget = Fraction(epsilon) * (1 - self.total_fraction)
        return rounded_up(_paper_odds if noise == "paper" else self.odds, budget, snapshots)

    @abstractmethod
    def signal_noise(self, p: float) -> float: ...


def _paper_odds(budget: Decimal, snapshots: int) -> Decimal:
    return 1 + budget / snapshots
