"""Estimates with their intervals, and the caller's choice of estimator."""

from dataclasses import dataclass, replace
from statistics import NormalDist

from ..errors import KorsketchError, number, one_of

_MAX_CONFIDENCE = 0.999999999
DROWNED = 0.25  # a relative error at which the 95% interval is about as wide as the count


@dataclass(frozen=True)
class Estimate:
    """A count, and an interval that holds the truth with probability `confidence`.

    `saturated` says that the sketch is too full, or too noisy, to bound the count from above. Only `low`
    then means anything. `warning` says when noise has drowned a union, and what to use instead. `unclamped` is
    an exact count as it was drawn, which may be negative: add up those, and not the values.
    """

    value: float
    low: float
    high: float
    confidence: float
    saturated: bool = False
    warning: str = ""
    unclamped: float | None = None


@dataclass(frozen=True)
class Overlap:
    """The figures of two sets, a and b. The three parts add up to the union."""

    union: Estimate
    intersection: Estimate
    only_a: Estimate
    only_b: Estimate
    symmetric_difference: Estimate


def moved(estimate: Estimate, value: float) -> Estimate:
    """The estimate at another value, with an interval that holds the value and nothing negative."""
    value = max(0.0, float(value))
    low, high = min(max(0.0, float(estimate.low)), value), max(float(estimate.high), value)
    return replace(estimate, value=value, low=low, high=high)


def check_confidence(confidence: float) -> None:
    number("confidence", confidence, 0.01, _MAX_CONFIDENCE)


def normal_quantile(confidence: float) -> float:
    """The half-width, in standard errors, of a two-sided interval."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


@dataclass(frozen=True)
class Method:
    """The caller's choice of estimator, checked."""

    confidence: float
    name: str
    gamma: float | None

    def __post_init__(self) -> None:
        check_confidence(self.confidence)
        one_of("method", self.name, ("likelihood", "interval"))
        if self.gamma is not None:
            number("gamma", self.gamma, 0, 0.999999)
            if self.name != "interval":
                raise KorsketchError('gamma belongs to the paper\'s estimator; pass method="interval" with it')

    def without_the_papers(self) -> float:
        """The confidence, for a kind that has one estimator."""
        if self.name == "interval":
            raise KorsketchError('method="interval" is for the presampled and set kinds; leave it out')
        return self.confidence

    def at(self, confidence: float) -> "Method":
        return replace(self, confidence=min(confidence, _MAX_CONFIDENCE))
