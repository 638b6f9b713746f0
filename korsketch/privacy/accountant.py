"""How costs add up. A window's cost is a list of draws, which stands beside the proof of its noise.

Lemma: if one id moves only the draws of a loss, each by at most 1, and its thresholds fail with a chance of at most
δ/2, then all that is published is (ε, δ)-differentially private, for the ε that `Loss.epsilon(δ)` gives. That also
holds if later draws are chosen in the light of earlier figures, as long as every such choice keeps that ε under a fixed
limit.
Proof. Let Z be the log ratio of an output's chances, with the id's change and without. A draw of rate r adds at most r
to Z, so Z ≤ Σr. It is also ρ-zCDP for ρ = r·tanh(r/2) (Steinke, "Tight RDP & zCDP Bounds from Pure DP"). So for any α >
1, exp((α − 1)(Z − αΣρ)) has a mean of at most 1, however each draw was chosen (Feldman and Zrnic, "Individual Privacy
Accounting via a Rényi Filter"). The δ at ε is the mean of max(1 − e^(ε − Z), 0). That is 0 where Σr ≤ ε. Elsewhere it
is at most exp((α − 1)(Z − ε))·(1 − 1/α)^(α − 1)/α (Canonne, Kamath and Steinke, "The Discrete Gaussian for Differential
Privacy"), whose mean is at most δ/2 for the ε below. The thresholds add the other half.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

_MARGIN = 1 + 1e-9  # far above what floats lose in a sum of a million costs
_STEPS = 50


class Draws(NamedTuple):
    """One id moves so many draws by 1. The rate is 1 over their scale, or the log odds of a flipped bit."""

    number: int
    rate: Fraction


def as_written(value: float) -> Fraction:
    """The decimal that a user wrote, so that 0.3 holds 0.1 three times."""
    return Fraction(str(value))


def repeated(cost: Iterable[Draws], times: int) -> list[Draws]:
    return [Draws(number * times, rate) for number, rate in cost]


@dataclass(frozen=True, slots=True)
class Loss:
    """What some windows can reveal of one id. Losses add, and multiply by a number of windows."""

    rates: Fraction = Fraction(0)  # Σr: the ε if costs are simply added
    rho: float = 0.0
    delta: Fraction = Fraction(0)  # of the thresholds of discovered groups

    @classmethod
    def of(cls, cost: Iterable[Draws], delta: float = 0) -> "Loss":
        parts = (cls(number * rate, number * rate * math.tanh(rate / 2)) for number, rate in cost)
        return sum(parts, cls(delta=as_written(delta)))

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(self.rates + other.rates, self.rho + other.rho, self.delta + other.delta)

    def __mul__(self, windows: int) -> "Loss":
        return Loss(self.rates * windows, self.rho * windows, self.delta * windows)

    def epsilon(self, delta: float | None = None) -> float:
        """The total at that δ. It is infinite if the thresholds need more than half of δ."""
        if 2 * self.delta > as_written(delta or 0):
            return math.inf
        if not delta or not self.rho:
            return float(self.rates)
        return min(float(self.rates), _of_zcdp(self.rho * _MARGIN, delta / 2) * _MARGIN)


def _of_zcdp(rho: float, delta: float) -> float:
    """Every α gives a true bound. Its slope has the sign of ρ(α − 1)² + ln(αδ), so the least is found by halving."""
    low, high = 0.0, math.sqrt(-math.log(delta) / rho)  # of α − 1
    for _ in range(_STEPS):
        middle = (low + high) / 2
        if rho * middle**2 + math.log1p(middle) + math.log(delta) < 0:
            low = middle
        else:
            high = middle
    return max((1 + high) * rho - (math.log(delta) + math.log1p(high)) / high - math.log1p(1 / high), 0.0)
