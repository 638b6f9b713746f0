"""Where each stream stops. A merge of counts is paid for by its members' ids, so it spends each member's budget.

Claim: the ε of a stream's windows, and of the windows of every merge that it was ever in, add up to at most its budget,
unless windows that were already begun do not.
Precondition: no worker that has an older file, or was paused before a merge was added, still drafts.
Proof. Ingest marks nothing past the time given here, and nothing past it is drafted. It is the latest at which the
sum holds, where each stream and merge counts the windows that it has begun, and those up to that time if it is in the
file. A merge stops with the first of its members, so members are settled in the order in which they stop.
"""

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

from ...config.model import Config, Stream
from ...windows.times import DAY, LAST_TIME, rfc3339
from .history import StreamHistory
from .overflows import stop_of, stop_with_members

Histories = Mapping[str, StreamHistory]  # of the file's streams, and of the merges that it has dropped


def own_last(stream: Stream, histories: Histories) -> int:
    """Its last snapshot if merges cost nothing."""
    return min(each.last_snapshot(histories[each.name].schedule) for each in (stream, *stream.members))


def merges_by_member(histories: Histories) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name, history in histories.items():
        for member in history.registration.members:
            found[member].append(name)
    return found


def last_snapshots(config: Config, histories: Histories) -> dict[str, int]:
    """A window that has a draft is always finished, unless it has too many ids."""
    lasts, merges = (
        {name: own_last(s, histories) for name, s in config.all_streams.items()},
        merges_by_member(histories),
    )
    unsettled = sorted((0, name) for name, s in config.streams.items() if s.budget is not None and merges[name])
    while unsettled:
        earliest, name = heapq.heappop(unsettled)
        stop = _affordable(config.streams[name], [name, *merges[name]], histories, lasts)
        if stop > earliest:  # it can only move later, as merges stop with their other members
            heapq.heappush(unsettled, (stop, name))
        else:
            lasts |= {each: min(lasts[each], stop) for each in (name, *merges[name]) if each in lasts}
    return {
        name: min(max(last, _drafted(name, histories, config)), stop_with_members(config.all_streams[name], histories))
        for name, last in lasts.items()
    }


def _drafted(name: str, histories: Histories, config: Config) -> int:
    """The end of the last window that has a draft, of the stream or of a merge that it is in; or 0."""
    some = [histories[each] for each in (name, *(m for m in config.hidden if name in config.merges[m]))]
    return max((each.end_of_window(each.drafted) for each in some if each.drafted > each.schedule.origin), default=0)


def affordable_windows(config: Config, histories: Histories) -> dict[str, int]:
    """For the streams that merges stop early. A number holds in any zone data, where a time may not."""
    lasts = last_snapshots(config, histories)
    return {
        name: histories[name].schedule.number(max(lasts[name], histories[name].schedule.origin) + 1)
        for name, stream in config.all_streams.items()
        if lasts[name] < own_last(stream, histories)
    }


def _affordable(stream: Stream, spenders: list[str], histories: Histories, lasts: Mapping[str, int]) -> int:
    schedule, budget = histories[stream.name].schedule, Fraction(str(stream.budget))

    def end(windows: int) -> int:
        return schedule.window(windows - 1)[1] if windows else schedule.origin

    def cost(name: str, until: int) -> Fraction:
        history = histories[name]
        begun = history.end_of_window(max(history.drafted, history.marked))  # a mark may yet become a draft
        until = max(min(until, lasts.get(name, 0), LAST_TIME - 400 * DAY), begun)
        return history.schedule.number(until + 1) * Fraction(str(history.registration.epsilon))

    counts = range(1, min(stream.paid_windows or 0, 2**62) + 1)
    return end(
        bisect_right(counts, budget, key=lambda count: sum((cost(name, end(count)) for name in spenders), Fraction()))
    )


def warnings(config: Config, histories: Histories) -> Iterator[tuple[str, str]]:
    """By stream, where merges bring its end nearer than its operator may expect."""
    lasts, merges = last_snapshots(config, histories), merges_by_member(histories)
    for name, stream in config.streams.items():
        history, last, own = histories[name], lasts[name], own_last(stream, histories)
        is_news = any(
            histories[each].deployed == LAST_TIME or not histories[each].registration.rules for each in merges[name]
        )
        if not merges[name] or last == stop_of(stream, history):
            continue
        if last < own and last <= history.schedule.origin:
            yield (
                name,
                "with its merges, its budget pays for no window, so it publishes nothing; raise budget",
            )
        elif last < own and history.has_counted and is_news:
            when = f"it now stops at {rfc3339(last)}, and not at {rfc3339(own)}"
            yield name, f"its merges spend its budget too, so {when}; raise budget if it should go on"
