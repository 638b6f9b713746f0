"""A stream's life in words, for `status` and `check`."""

from collections.abc import Iterator

from ...windows.times import LAST_TIME, SECOND, format_duration, rfc3339
from .history import Gap, StreamHistory
from .life import Cause, Life

_OVERDUE = 600 * SECOND
_SHOWN_GAPS = 3
_STOPS = {
    Cause.END: "it has reached its end",
    Cause.BUDGET: "its budget is spent; raise budget to go on",
    Cause.MERGES: "a budget is spent, with what merges cost; raise budget to go on",
    Cause.MAX_IDS: "a window has more ids than max_ids; raise max_ids to go on",
    Cause.RIVAL: "another deployment has the same key, and came first",
    Cause.SUCCESSOR: "a later stream has taken over its key",
}


def state_of(life: Life, now: int, is_batch: bool = False) -> tuple[str, str]:
    """And the reason."""
    history = life.history
    if life.cause is Cause.REMOVED:
        return "removed", "it was ended for good; its name and its epsilon stay spent"
    if life.stream is None:
        cure = "" if is_batch else "; put it back, or end it with `korsketch remove`"
        return "absent", f"the file lacks it{cure}"
    if history.deployed == LAST_TIME:
        return "waiting", "no run has published it yet" if is_batch else "no worker has deployed it yet"
    if life.next is None:
        return "ended" if life.cause in (Cause.END, Cause.SUCCESSOR) else "stopped", _STOPS[life.cause]
    if now < history.schedule.origin:
        return "waiting", f"its first window begins at {rfc3339(history.schedule.origin)}"
    if is_batch and now > life.due:
        return "waiting", "it has a window that is due; give it to `korsketch batch`"
    if (late := now - life.due) > _OVERDUE:
        behind = format_duration(late - late % (60 * SECOND if late < 10**7 else 3600 * SECOND))
        return "waiting", f"its next figure is {behind} overdue; see that a worker runs, and read its log"
    return "running", "it is up to date"


def left_out(history: StreamHistory, gap: Gap) -> str:
    start = history.schedule.window_of(history.schedule.next_snapshot(gap.after))[0]
    return f"the windows up to {rfc3339(gap.through)}, from the one that begins at {rfc3339(start)}"


def events_of(life: Life) -> Iterator[str]:
    """What the log holds of gaps, and of changes that are still to begin."""
    history, gaps = life.history, life.left_out
    for gap in gaps[-_SHOWN_GAPS:]:
        yield f"it leaves out {left_out(history, gap)}"
    if len(gaps) > _SHOWN_GAPS:
        yield f"it has {len(gaps) - _SHOWN_GAPS:,} earlier gaps"
    if len(history.periods) > 1 and (since := history.periods[-1].since) >= history.done and life.next:
        yield f"a change in how it reads events begins at {rfc3339(since)}"
