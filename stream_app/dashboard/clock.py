"""Times as the page shows them, in a stream's own zone."""

from ..records.sketches import Span
from ..windows.calendar import local_time
from ..windows.schedule import Windows


class Clock:
    def __init__(self, windows: Windows | None) -> None:
        self.zone = (windows and windows.calendar) or "UTC"

    def __call__(self, moment: int) -> str:
        return local_time(moment, self.zone).replace(tzinfo=None).isoformat(" ")

    def _is_new_day(self, moment: int) -> bool:
        """Where the clocks change at midnight, a day may begin at one."""
        return moment > 0 and self(moment - 1)[:10] != self(moment)[:10]

    def period(self, span: Span) -> str:
        """Whole days go by their own names."""
        start, as_of = self(span.window_start), self(span.as_of)
        if self._is_new_day(span.window_start) and self._is_new_day(span.as_of):
            return " to ".join(dict.fromkeys([start[:10], self(span.as_of - 1)[:10]]))
        if start.endswith(":00") and as_of.endswith(":00"):
            start, as_of = start.removesuffix(":00"), as_of.removesuffix(":00")
        return f"{start} to {as_of.removeprefix(f'{start[:10]} ')}"
