"""Plain words about why a card has no figure, or an old one."""

from ..config.model import Stream
from ..records.sketches import Span
from ..stages.merge.stage import Absence
from ..windows.times import SECOND

_SLACK = 60 * SECOND  # past a snapshot's due time, before it counts as missing


def notice(ours: list[Stream], latest: Span | None, absence: Absence | None, now: int) -> str:
    if absence and (latest is None or absence.as_of > latest.as_of):
        return f"Waiting for the share of {', '.join(absence.partners)}. A round has a figure only with them all."
    if latest is None:
        if not ours:
            return "Waiting for the first window."
        due = max(s.schedule(now).next_snapshot(max(now - s.grace, s.start or 0)) + s.grace for s in ours)
        return f"Waiting for the first window. If a worker is running, a figure is due in about {_roughly(due - now)}."
    if any(stream.end is not None and latest.as_of == latest.window_end >= stream.end for stream in ours):
        return "This was the last window."
    pane = max((stream.windows.longest_pane for stream in ours), default=latest.window_end - latest.window_start)
    if now > latest.as_of + pane + max(map(_delay, ours), default=pane) + _SLACK:
        cause = ", or the budget is spent" if any(stream.budget for stream in ours) else ""
        age = _roughly(now - latest.as_of)
        return f"Stale: the latest figure is {age} old. A worker has stopped or is behind{cause}."
    return ""


def _delay(stream: Stream) -> int:
    matching = stream.matching
    return stream.grace + (matching.wait if matching and matching.stream else 0)


def _roughly(length: int) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((unit for unit, size in units.items() if length >= 2 * size * SECOND), "seconds")
    return f"{round(length / SECOND / units[unit]):,} {unit}"
