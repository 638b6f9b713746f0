"""Phrases that several ways to publish use of their cost and their error."""

import math
from functools import lru_cache
from typing import Any

from korsketch import Plan, plan

from ..windows.schedule import Windows
from ..windows.times import DAY

_SIZES = (1000, 100_000)


@lru_cache(maxsize=1024)  # a file's streams are often alike
def plan_for(size: int, **case: Any) -> Plan:
    return plan(size, **case)


def planned_error(**case: Any) -> str:
    return ", ".join(f"{plan_for(size, **case).error:.1%} at {size:,} ids" for size in _SIZES)


def interval_width(error: float) -> float:
    """Of a count with that RMS error: a little under its 95% interval's, and at least half an id."""
    return max(4 * error, 0.5)


def windows_of_a_visit(windows: Windows) -> int:
    return windows.panes if windows.slides else 1


def day_of_visits(epsilon: float, windows: Windows) -> str:
    return f"a day of visits spends up to {epsilon * (windows_of_a_visit(windows) - 1 + _steps_a_day(windows)):g}"


def _steps_a_day(windows: Windows) -> int:
    """The most that a day meets, from midnight to midnight in the stream's zone or else in UTC."""
    step, grain = windows.step.ms, math.gcd(windows.step.ms, DAY)
    offset = 0 if windows.calendar else -(windows.start or 0) % grain
    latest_midnight = step - grain + offset  # after a step's start
    return -(-(latest_midnight + DAY) // step)
