"""An exact count that has more ids in a window than `max_ids`. It stops there, until the limit is raised."""

from collections.abc import Mapping

from korsketch import KorsketchError

from ...config.model import Stream
from ...records.shards import Done
from ...windows.times import LAST_TIME, rfc3339
from .history import StreamHistory
from .registration import section


def _limit(stream: Stream) -> int:
    return stream.publishing.exact.max_ids if stream.publishing.exact else 0


def stop_of(stream: Stream, history: StreamHistory) -> int:
    """The time past which it counts nothing, under the file's limit."""
    return min((at for at, limit in history.overflows if limit >= _limit(stream)), default=LAST_TIME)


def stop_with_members(stream: Stream, histories: Mapping[str, StreamHistory]) -> int:
    return min(stop_of(each, histories[each.name]) for each in (stream, *stream.members))


def check_limit(stream: Stream, history: StreamHistory) -> None:
    """A stream that has resumed would stop again at its old overflow, and nothing would tell what it then missed."""
    if stop_of(stream, history) < history.settled:
        passed = max(limit for _, limit in history.overflows)
        raise KorsketchError(f"{section(stream)}: a window has had over {passed:,} ids; keep max_ids above that")


def lifted(stream: Stream, history: StreamHistory) -> list[tuple[int, int]]:
    """The overflows that the file's limit has ended. What they missed must be read again."""
    return sorted(each for each in history.overflows if each[1] < _limit(stream))


def missed_from(stream: Stream, history: StreamHistory) -> int | None:
    """Where it is to resume, if it has not yet published the first window that it missed."""
    missed = (at for at, _ in lifted(stream, history) if history.settled < history.schedule.needed_until(at))
    return min(missed, default=None)


def skip_until(stream: Stream, history: StreamHistory, whole_from: int) -> Done:
    """Leaves out every window that holds a time before that."""
    as_of = history.schedule.needed_until(whole_from - 1)
    return Done(version=stream.version, stream=stream.name, as_of=as_of, is_skip=True)


def explanation(stream: Stream, at: int) -> str:
    cure = "raise its streams' max_ids" if stream.members else "raise max_ids, or count with a sketch under a new name"
    return f"{section(stream)} has stopped at {rfc3339(at)}, as a window has more ids than max_ids; {cure}"
