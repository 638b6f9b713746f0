"""The most that several streams' windows can reveal of what one id did within one span of time.

Lemma: no span of that length has a larger Σr, ρ or δ than `Exposure.worst` gives.
Proof. An id's events reach only the windows that their times lie in, and with N cohorts up to N + 1 later ones. Cut the
spans into stretches, by where they begin. A span can touch only a window that begins before the stretch's last span
ends, and that ends after its first span begins. Nor can it touch more than fit into its length. So each stretch's
counts are at least those of any of its spans, and each of the three sums is taken at its own worst stretch.

Where every window's end is a cut, the counts of windows of fixed length are exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from korsketch.internal import Loss

from ...windows.schedule import Windows
from ...windows.times import DAY, HOUR, LAST_TIME

ENDLESS = 2**52  # windows
_MONTH = 2_629_746_000  # on average
_MAX_CUTS, _EVEN_CUTS = 2000, 200
_LOCAL_DAYS, _MONTHS = 2 * HOUR, 5 * DAY  # the most by which so many of them differ from as many average ones


class Run(NamedTuple):
    """So many windows, each `steps` steps long. One begins at each step, give or take the slack."""

    origin: int
    step: int
    steps: int
    slack: int
    windows: int
    followers: int  # later windows that an id's events may reach
    most: int  # that a span can touch

    @classmethod
    def of(cls, shape: Windows, origin: int, windows: int, cohorts: int, span: int | None) -> "Run":
        months, steps = shape.step.months, shape.window.ms // shape.step.ms
        step = months * _MONTH or shape.step.ms
        slack = _MONTHS if months else _LOCAL_DAYS if shape.calendar not in (None, "UTC") else 0
        most = ENDLESS if span is None else (span - 2 + slack) // step + 1 + steps
        # Whole years begin at one time of the year, and so of the clock, and none is under 365 days.
        if months and span and (years := -(-span // (365 * DAY))) * 12 % months == 0:
            most = min(most, years * 12 // months + steps)
        return cls(origin, step, steps, slack, windows, cohorts + 1 if cohorts else 0, most)

    @property
    def end(self) -> int:
        return min(self.origin + (self.windows + self.steps - 1) * self.step + self.slack, LAST_TIME)


class Exposure:
    def __init__(self, runs: Sequence[Run], span: int | None) -> None:
        """With no span, of all time."""
        distinct = list(dict.fromkeys(runs))
        rows = {run: row for row, run in enumerate(distinct)}
        self._rows = np.array([rows[run] for run in runs], np.int64)
        counts = _touched(distinct, span) if span and runs else np.array([[run.windows] for run in distinct])
        self._counts = counts.reshape(len(distinct), -1 if runs else 1).astype(np.float64)

    def _windows(self, weights: list[float]) -> list[int]:
        totals = np.bincount(self._rows, weights, len(self._counts)) @ self._counts
        return [int(count) for count in self._counts[self._rows, int(np.argmax(totals))]]

    def worst(self, costs: Sequence[Loss]) -> tuple[Loss, list[int]]:
        """Given what a window of each run costs. Also each run's windows in the span whose Σr is the largest."""
        by_rates = self._windows([float(cost.rates) for cost in costs])
        by_rho = self._windows([cost.rho for cost in costs])
        by_delta = self._windows([float(cost.delta) for cost in costs])
        rates = sum((cost.rates * n for cost, n in zip(costs, by_rates, strict=True)), Loss().rates)
        delta = sum((cost.delta * n for cost, n in zip(costs, by_delta, strict=True) if cost.delta), Loss().delta)
        return Loss(rates, sum(cost.rho * n for cost, n in zip(costs, by_rho, strict=True)), delta), by_rates


def _cuts(runs: Sequence[Run], span: int) -> NDArray[np.int64]:
    """Before the first, no span touches a window. After the last, only endless runs are left, and all have begun."""
    first = min(run.origin - run.slack for run in runs) - span
    last = max(run.origin + run.steps * run.step if run.end == LAST_TIME else run.end for run in runs)
    cuts, room = [np.linspace(first, last, _EVEN_CUTS).astype(np.int64)], _MAX_CUTS
    cuts += [np.array([run.origin - span, min(run.end, last)]) for run in runs[:_MAX_CUTS]]
    for step, phase in sorted({(run.step, (run.origin + run.slack) % run.step) for run in runs}, reverse=True):
        if (room := room - (last - first) // step - 1) >= 0:
            cuts.append(np.arange(first + (phase - first) % step, last + 1, step))
    return np.unique(np.concatenate([*cuts, [first, last, 2 * LAST_TIME]]))


def _touched(runs: Sequence[Run], span: int) -> NDArray[np.int64]:
    """For each run and each stretch."""
    cuts = _cuts(runs, span)
    origin, step, steps, slack, windows, followers, most = np.array(runs, np.int64).T[:, :, None]
    begun = np.clip((cuts[1:] + (span - 2 + slack - origin)) // step + 1, 0, windows)
    ended = np.clip((cuts[:-1] - (origin + slack)) // step - steps + 1, 0, windows)
    reached = np.minimum(np.minimum(begun + followers, windows) - ended, most + followers)
    return np.where(begun > ended, reached, 0)
