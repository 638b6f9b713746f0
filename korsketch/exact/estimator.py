"""From noisy numbers of ids to figures. Their only error is the draws, whose law is known exactly."""

from collections import Counter
from collections.abc import Sequence

from ..counts.estimator import likeliest_errors
from ..counts.tree import Law
from ..estimators.answers import Estimate, moved


def estimate_sum(terms: Sequence[tuple[int, int, Law]], confidence: float = 0.95) -> Estimate:
    """Each term is a whole factor, a noisy count, and the law of that count's own noise."""
    value, draws = sum(factor * count for factor, count, _ in terms), Counter[tuple[float, int]]()
    for factor, _, law in terms:
        draws[law.scale, abs(factor)] += law.draws
    laws = tuple((Law(scale, number), factor) for (scale, factor), number in draws.items())
    reach = max(map(abs, likeliest_errors(laws, 0, 0, confidence)))
    return moved(Estimate(value, value - reach, value + reach, confidence, unclamped=float(value)), value)
