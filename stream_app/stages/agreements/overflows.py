"""A stream that keeps hashes, and has more ids in a window than `max_ids`. It stops until the limit is raised."""

from ...config.model import Stream
from ...windows.times import LAST_TIME, rfc3339
from .history import StreamHistory
from .registration import section


def lifted(stream: Stream | None, history: StreamHistory) -> list[tuple[int, int]]:
    """The overflows that the file's limit has ended, or that no window reaches back to any more.

    What they missed must be read again.
    """
    limit = stream.max_ids if stream else 0
    return sorted(
        (at, passed)
        for at, passed in history.overflows
        if passed < limit or history.settled >= history.schedule.needed_until(at)
    )


def stop_of(stream: Stream | None, history: StreamHistory) -> int:
    """The time past which it counts nothing."""
    return min((at for at, _ in history.overflows.difference(lifted(stream, history))), default=LAST_TIME)


def explanation(stream: Stream, at: int) -> str:
    cure = "raise its streams' max_ids" if stream.members else "raise max_ids, or count with a sketch under a new name"
    return f"{section(stream)} has stopped at {rfc3339(at)}, as a window has more ids than max_ids; {cure}"
