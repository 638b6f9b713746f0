"""The table [privacy]: one limit over all that a deployment publishes."""

from collections.abc import Iterable
from dataclasses import dataclass

from korsketch.internal import checks

from ..settings.table import Table
from ..windows.times import DAY, SECOND

PRIVACY_KEYS = ("epsilon", "delta", "period")
_MAX_DELTA = 1e-3


@dataclass(frozen=True)
class Privacy:
    epsilon: float
    delta: float | None = None  # without it, costs are simply added
    period: int | None = None  # without it, the promise is for all time


def read_privacy(table: Table, discovering: Iterable[str]) -> Privacy:
    """`discovering` are the streams that have a delta of their own."""
    table.require("epsilon", "4.0")
    with table.about("epsilon"):
        epsilon = checks.number("it", table.values["epsilon"], 1e-6, 1e12)
    with table.about("delta"):
        delta = checks.number("it", table.values["delta"], 1e-30, 1e30) if "delta" in table else None
    if delta and delta > _MAX_DELTA:
        meaning = f"would allow the ids of 1 in {max(1 / delta, 1):,.0f} people to be published as they are"
        raise table.error("delta", f"{delta:g} {meaning}; use {_MAX_DELTA:g} at most, and better 1e-6 or less")
    if not delta and (name := next(iter(discovering), None)):
        raise table.error(
            "delta",
            f"is missing, and streams.{name} discovers groups, which takes some; add a line such as delta = 1e-6",
        )
    return Privacy(epsilon, delta, table.duration("period", 0, SECOND, 36_525 * DAY) or None)
