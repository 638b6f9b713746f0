"""From noisy numbers of ids to figures. Their only error is the draws, whose law is known exactly."""

import math
from collections.abc import Sequence
from fractions import Fraction

from ..counts.estimator import draw_variance, likeliest_errors
from ..counts.tree import tree_for
from ..estimators.answers import Estimate, moved
from ..estimators.overlaps import FIGURES_OF_SIZES, agreeing, bounded
from .noise import NoisyIds


def _around(value: int, draws: tuple[tuple[float, int], ...], confidence: float) -> Estimate:
    reach = max(map(abs, likeliest_errors(draws, 0, 0, confidence)))
    return moved(Estimate(value, value - reach, value + reach, confidence), value)


def estimate_ids(count: NoisyIds, confidence: float = 0.95) -> Estimate:
    return _around(count.ids, ((count.scale, count.draws),), confidence)


def exact_figures(members: Sequence[NoisyIds], whole: NoisyIds) -> dict[str, Estimate]:
    """By quantity: of one count alone, or of some and the count of their union."""
    sizes = [estimate_ids(each) for each in (*members, whole)]
    if len(members) != 2:
        return {"union": bounded(sizes[-1], sizes[:-1])} if members else {"distinct": sizes[0]}
    figures = []
    for row in FIGURES_OF_SIZES.astype(int).tolist():
        terms = [(factor, each) for factor, each in zip(row, (*members, whole), strict=True) if factor]
        draws = tuple((each.scale * abs(factor), each.draws) for factor, each in terms)
        figures.append(_around(sum(factor * each.ids for factor, each in terms), draws, 0.95))
    return vars(agreeing(sizes, figures))


def rms_error(epsilon: Fraction, snapshots: int) -> float:
    """Of one count at that ε, in ids, over all its snapshots."""
    tree = tree_for(snapshots)
    return math.sqrt(draw_variance(float(tree.scale(epsilon))) * tree.total_draws() / snapshots)
