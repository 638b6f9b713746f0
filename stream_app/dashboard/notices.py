"""Plain words about why a card has no figure, or an old one."""

from ..config.model import Stream
from ..records.sketches import Span
from ..windows.times import LAST_TIME, SECOND
from .clock import Clock
from .history import History

_SLACK = 60 * SECOND  # past a snapshot's due time, before it counts as missing


def notice(name: str, ours: list[Stream], latest: Span | None, history: History, now: int) -> str:
    absence, groupless = history.absences.get(name), history.groupless.get(name)
    if absence and (latest is None or absence.as_of > latest.as_of):
        return f"Waiting for the share of {', '.join(absence.partners)}. A round has a figure only with them all."
    if history.state == "loading":
        return ""
    if groupless and (latest is None or groupless.as_of > latest.as_of):
        period = Clock(ours[0].windows if ours else None).period(groupless)
        return f"No group was large enough to publish in {period}. {_standing(ours, groupless, history, now)}".strip()
    return _standing(ours, latest, history, now)


def _standing(ours: list[Stream], latest: Span | None, history: History, now: int) -> str:
    last = min(map(_last, ours), default=LAST_TIME)
    # Its releases may have expired, or may not be ours to read.
    small = "no group was large enough to publish, or " if any(stream.source.discovers for stream in ours) else ""
    if latest and latest.as_of == latest.window_end >= last:
        return "This was the last window."
    if history.is_batch:
        return "" if latest else "No run of batch has published a window of it yet."
    if last + max(map(_delay, ours), default=0) + _SLACK < now:
        lack = "its last windows have no figure" if latest else "the topic has no figure of it"
        cause = "no worker published them" if latest else "they have expired, or were never published"
        return f"It ended {_roughly(now - last)} ago, and {lack}: {small}{cause}."
    if latest is None:
        if not ours:
            return "Waiting for the first window."
        due = max(s.schedule(now).next_snapshot(max(now - s.grace, s.start or 0)) + s.grace for s in ours)
        enough = ", if some group is large enough" if small else ""
        wait = _roughly(due - now)
        return f"Waiting for the first window. If a worker is running, a figure is due in about {wait}{enough}."
    pane = max((stream.windows.longest_pane for stream in ours), default=latest.window_end - latest.window_start)
    if now > latest.as_of + pane + max(map(_delay, ours), default=pane) + _SLACK:
        spent = ", or the budget is spent" if any(stream.budget for stream in ours) else ""
        cause = f"{small}a worker has stopped or is behind{spent}"
        return f"Stale: the latest figure is {_roughly(now - latest.as_of)} old. {cause.capitalize()}."
    return ""


def _last(stream: Stream) -> int:
    """As far as the file alone can tell."""
    return (stream.end or LAST_TIME) if stream.start is None else stream.last_snapshot(stream.schedule(0))


def _delay(stream: Stream) -> int:
    matching = stream.matching
    return stream.grace + (matching.wait if matching and matching.stream else 0)


def _roughly(length: int) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((unit for unit, size in units.items() if length >= 2 * size * SECOND), "seconds")
    return f"{round(length / SECOND / units[unit]):,} {unit}"
