"""The paper's streaming sketch: the parity of a cell's occurrences, each kept with probability 1/2."""

from decimal import Decimal

from ..arrays import Bits, Floats
from ..estimators import overlaps, pairs
from ..estimators.answers import Method
from ..noisy import NoisySketch
from ..privacy.noise import coins
from .parity import Parity


class Presampled(Parity):
    """It follows the set sketch's law at m/2. Halving the rate doubles the estimate."""

    name = "presampled"
    has_coins = True

    def sample(self, count: int) -> Bits:
        return coins(count)

    def odds(self, budget: Decimal, snapshots: int) -> Decimal:
        """Claim: k snapshots cost (1 + r^k)/2, if the coins are secret and serve no other release.

        Proof. An id's coins XOR the cell's k bits with a mask whose every bit is 0 or a fair coin, so the number
        j that change has E[j] ≤ k/2. As r^j is convex, E[r^j] ≤ (1 + r^k)/2, and E[r^−j] ≥ r^(−k/2) ≥ 2/(1 + r^k).
        """
        return ((2 * budget.exp() - 1).ln() / snapshots).exp()

    def overlap(self, a: NoisySketch, b: NoisySketch, method: Method) -> overlaps.Figures:
        if method.name == "interval":
            return overlaps.from_sizes([self.estimate_product(some, method) for some in ([a], [b], [a, b])])
        signals, means = zip(*map(self.observe, ([a], [b], [a, b])), strict=True)

        def separately(parts: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
            return parts, pairs.PARTS_OF_SIZES @ sizes, pairs.separate_covariance(signals, parts)

        sizes, figures = overlaps.likeliest(signals, means, method.confidence, separately)
        return sizes, [sizes[2], *figures[1:]]


PRESAMPLED = Presampled()
