"""The points of a chart's line. A None stands wherever figures are missing, so that nothing is drawn across."""

from itertools import pairwise

from ..records.estimates import Figure, rounded
from ..records.sketches import Span
from ..windows.schedule import Windows
from .clock import Clock
from .history import Snapshots

Line = list[list[object] | None]


def words_of(figure: Figure) -> tuple[str, str]:
    value, low, high = rounded(figure)
    return (f"over {low}", "no upper bound") if figure.saturated else (value, f"{low} to {high}")


class Lines:
    def __init__(self, snapshots: Snapshots, windows: Windows | None) -> None:
        self._snapshots, self._clock, self._rolls = snapshots, Clock(windows), bool(windows and windows.slides)
        spans = [span for span, _ in snapshots]
        self._latest = spans[-1]
        starts = sorted({span.window_start for span in spans})
        steps = [later - each for each, later in pairwise(starts)]
        self._step = windows.step.ms if windows else min([self._latest.window_end - self._latest.window_start, *steps])
        self.extent = [self._clock(self._time(span)) for span in (min(spans), self._latest)]

    def _time(self, span: Span) -> int:
        return span.window_end if self._rolls else span.window_start

    def _found(self, key: tuple[str, str]) -> list[tuple[Span, Figure]]:
        return [(span, some[key]) for span, some in self._snapshots if key in some and not some[key].saturated]

    def history(self, key: tuple[str, str]) -> Line:
        """Each window has one point: its final figure, or its latest while it runs."""
        return self._line({self._time(span): figure for span, figure in self._found(key)}, self._step)

    def curve(self, key: tuple[str, str]) -> Line:
        """Each snapshot of the latest window has one."""
        start = self._latest.window_start
        return self._line({s.as_of: figure for s, figure in self._found(key) if s.window_start == start}, 0)

    def _line(self, figures: dict[int, Figure], step: int) -> Line:
        found: Line = []
        for before, time in pairwise([None, *figures]):
            assert time is not None
            if step and before is not None and time - before > 1.5 * step:  # months and local days vary a little
                found.append(None)
            f = figures[time]
            found.append([self._clock(time), f.value, f.low, f.high, f.is_final, *words_of(f)])
        return found
