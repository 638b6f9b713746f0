"""When a stream's panes are complete, and where it ends.

A merge of counts is right only if it counts exactly the events that its members counted. So it judges each event by
its member's grace and end, and is itself complete when the last of them is.
"""

import hashlib
from typing import NamedTuple

import msgspec

from ...config.model import Stream
from ...windows.schedule import Schedule
from ...windows.times import LAST_TIME
from ..agreements.budgets import Histories
from ..agreements.life import Life
from ..agreements.overflows import lifted


class Cutoff(NamedTuple):
    name: str
    schedule: Schedule
    grace: int
    last: int  # snapshot
    end: int  # no event counts from then on

    def complete_through(self, seen: int) -> int:
        """For a partition read up to the end offset that it had at the time `seen`."""
        origin = self.schedule.origin
        return max(origin, min(self.schedule.pane_start(max(seen - self.grace, origin)), self.last))


def cutoffs_of(stream: Stream, schedule: Schedule, last: int) -> dict[str, Cutoff]:
    """By stream: its own, and then one for each member's events."""
    names = {stream.name: stream} | {f"{stream.name}/{member.name}": member for member in stream.members}
    return {
        each.name: Cutoff(name, schedule, each.grace, last, min(last, each.end or LAST_TIME))
        for name, each in names.items()
    }


def commit_tag(stream: Stream, topic: str, histories: Histories, life: Life) -> str:
    """What a commit vouches for. If any of it changes, the events must be read again."""
    last = min(life.planned, life.overflow)
    history, streams, end = histories[stream.name], (stream, *stream.members), min(last, stream.end or LAST_TIME)
    # In a calendar, a far end moves with the zone data.
    limit = [(each.end, each.budget) for each in streams] if stream.windows.calendar else end
    parts: list[object] = [stream.name, history.registration.token, limit]
    parts += [each.source.settings() for each in stream.inputs if each.topic == topic]
    if len(history.readings) > 1:
        parts.append(len(history.readings))
    if stream.windows.calendar and last < life.own_end:
        parts.append({"windows": history.schedule.number(last + 1)})
    if any(min(last, each.end or LAST_TIME) != end for each in streams):
        parts.append({"ends": [each.end for each in streams]})
    if resumed := [each for one in streams for each in lifted(one, histories[one.name])]:
        parts.append({"overflows": resumed})
    if history.periods[-1].revision > 1 or history.reopenings:
        parts.append({"revision": history.periods[-1].revision, "reopenings": len(history.reopenings)})
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:12]
