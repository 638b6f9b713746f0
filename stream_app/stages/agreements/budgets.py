"""How far budgets reach. A merge of counts is paid for by its members' ids, so it spends each member's budget.

Lemma: the ε of a stream's windows, and of the windows of every merge that it was ever in, add up to at most its budget,
unless windows that were already begun do not.
Precondition: no worker that has an older file, or was paused before a merge was added, still drafts.
Proof. Ingest marks nothing past the time given here, and nothing past it is drafted. It is the latest at which the
sum holds, where each stream and merge counts the windows that it has begun or left out, and those up to that time if
it is in the file. A merge stops with the first of its members, so members are settled in the order in which they stop.
"""

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from ...config.model import Config, Stream
from ...windows.times import DAY, LAST_TIME
from .history import StreamHistory

Histories = Mapping[str, StreamHistory]  # of the file's streams, and of those that it has dropped


def merges_by_member(histories: Histories) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name, history in histories.items():
        for member in history.registration.members:
            found[member].append(name)
    return found


def paid_until(config: Config, histories: Histories, own_ends: Mapping[str, int]) -> dict[str, int]:
    """Given the last snapshot of each stream of the file if merges cost nothing, that with their cost."""
    lasts, merges = dict(own_ends), merges_by_member(histories)
    unsettled = sorted((0, name) for name, s in config.streams.items() if s.budget is not None and merges[name])
    while unsettled:
        earliest, name = heapq.heappop(unsettled)
        stop = _affordable(config.streams[name], [name, *merges[name]], histories, lasts)
        if stop > earliest:  # it can only move later, as merges stop with their other members
            heapq.heappush(unsettled, (stop, name))
        else:
            lasts |= {each: min(lasts[each], stop) for each in (name, *merges[name]) if each in lasts}
    return lasts


def _affordable(stream: Stream, spenders: list[str], histories: Histories, lasts: Mapping[str, int]) -> int:
    end, budget = histories[stream.name].schedule.end_of, Fraction(str(stream.budget))

    def cost(name: str, until: int) -> Fraction:
        history = histories[name]
        begun = history.end_of_window(max(history.settled, history.marked))  # a mark may yet become a draft
        until = max(min(until, lasts.get(name, 0), LAST_TIME - 400 * DAY), begun)
        return history.schedule.number(until + 1) * Fraction(str(history.registration.epsilon))

    counts = range(1, min(stream.paid_windows or 0, 2**62) + 1)
    return end(
        bisect_right(counts, budget, key=lambda count: sum((cost(name, end(count)) for name in spenders), Fraction()))
    )
