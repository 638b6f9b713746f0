"""From the library's estimates to records of the estimates topic."""

import math
from collections.abc import Iterable
from typing import Any

from msgspec import UNSET

from korsketch import Estimate

from ..records.estimates import Figure
from ..records.sketches import Span


def figures(
    name: str,
    estimates: dict[str, Estimate],
    span: Span | None,
    epsilons: Iterable[float],
    version: int,
    group: str = "",
) -> list[Figure]:
    times: dict[str, Any] = span.fields() if span else {}
    epsilon = round(math.fsum(epsilons), 12)  # the cost to an id that is in all
    return [
        # Rounding hides the last digits, in which processors differ, so that a repeat is the same bytes.
        Figure(
            version=version,
            name=name,
            quantity=quantity,
            **times,
            value=round(found.value, 1),
            low=round(found.low, 1),
            high=round(found.high, 1),
            confidence=found.confidence,
            epsilon=epsilon,
            saturated=found.saturated,
            group=group or UNSET,
            warning=found.warning or UNSET,
            unclamped=UNSET if found.unclamped in (None, found.value) else found.unclamped or 0.0,
        )
        for quantity, found in estimates.items()
    ]
