"""Leaves out the windows whose input is lost, whatever made a stream go back for it.

Lemma: no snapshot is drafted that lacks events which a partition is known to have lost.
Proof. Before ingest marks a partition, it finds the time up to which that one's events are already in the private log:
by its marks, or by a commit whose tag was noted. Later events must come from the topic. If that is whole only from a
still later time, the snapshots between the two go into the log as a gap, and the snapshot stage drafts none of a gap.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, pairwise
from typing import NamedTuple

from ...config.model import Config, Stream
from ...records.commits import Commit, Partition, read_note
from ...records.shards import AnyEntry, Done, Note
from ..agreements.budgets import Histories
from ..agreements.history import Gap, StreamHistory
from ..agreements.life import Life
from ..ingest.counting import StreamCounter
from .losses import InputTopic


class Loss(NamedTuple):
    stream: str
    gap: Gap
    cause: str


def lost_input(counter: StreamCounter, topic: InputTopic, where: Partition, commit: Commit | None) -> Loss | None:
    stream, history, schedule = counter.stream, counter.history, counter.schedule
    seen, tag = read_note(commit), counter.tags[where.topic]
    is_unread_lost = commit is not None and commit.offset < topic.offsets[where].start
    if (tag in seen and not is_unread_lost) or all(each.allows_gaps for each in stream.members or [stream]):
        return None
    counted = history.marked_through(*where)
    for each, until in (history.tags | {tag: counter.cutoff.end}).items():
        if each in seen:  # what came after the commit's last probe may be gone too
            counted = max(counted, min(until, counter.cutoff.complete_through(seen[each])) if is_unread_lost else until)
    if counted >= counter.cutoff.end:
        return None
    readers = [each for each in stream.members or [stream] if where.topic in each.topics]
    whole = max(topic.uncompacted_from(where, counted), *(topic.retained_from(s, where, counted) for s in readers))
    if whole <= counted:
        return None
    through = min(schedule.needed_until(whole - 1), counter.cutoff.last)
    return Loss(stream.name, Gap(counted, through), f"{where.topic} has lost records that it had not counted")


def stopped_merges(config: Config, found: Mapping[str, Life], drafted: Mapping[str, int], now: int) -> Iterator[Loss]:
    """A merge of counts that had stopped, while a member went on, resumes as a new one begins: with the next window.

    `drafted` is each member's latest snapshot, as known before the log was last read. A merge's marks come first.
    """
    for name, merge in config.hidden.items():
        history, last = found[name].history, found[name].last
        first, schedule = history.registration, history.schedule
        slack = 0 if first.rules else merge.grace + merge.windows.longest_pane  # release 0.1.0 marked no member
        if any(last > (own := history.furthest(each)) and drafted[each] > own + slack for each in first.members):
            through = schedule.needed_until(schedule.next_window_start(now) - 1)
            yield Loss(name, Gap(history.settled, through), "it had stopped, and cannot make up for that")


def merges_out_of_step(config: Config, found: Mapping[str, Life]) -> Iterator[Loss]:
    """A merge of counts misses the changes that its members take while the file lacks it."""
    for name, merge in config.hidden.items():
        history, members = found[name].history, [found[each.name].history for each in merge.members]
        start = history.schedule.open_from(history.settled)
        borders = {max(period.since, start) for each in (history, *members) for period in each.periods}
        for since, until in pairwise(sorted(borders)):
            own, theirs = history.settings_at(since), [each.settings_at(since) for each in members]
            if own and all(theirs) and own != tuple(chain(*theirs)):  # the first release noted none
                through = min(history.schedule.needed_until(until - 1), found[name].planned)
                yield Loss(name, Gap(since, through), "it did not read events as its streams did")


def gaps_of_members(merge: Stream, histories: Histories) -> Iterator[Loss]:
    for member in merge.members:
        for gap in histories[member.name].gaps:
            yield Loss(merge.name, gap, f"{member.name} has no figure there")


def news(loss: Loss, history: StreamHistory) -> Gap | None:
    """The part of its gap that is neither settled nor noted already."""
    after, schedule = max(loss.gap.after, history.settled), history.schedule
    while known := history.gap_at(schedule.next_snapshot(after)):
        after = known.through
    return Gap(after, loss.gap.through) if schedule.next_snapshot(after) <= loss.gap.through else None


def gap_entries(history: StreamHistory, gap: Gap) -> list[AnyEntry]:
    """With the skip itself if nothing is to be published first, so that a released worker heeds it too."""
    first = history.registration
    note = first.noting(Note(left_out=gap, drafted=history.drafted))
    if history.schedule.next_snapshot(history.done) <= max(gap.after, history.drafted):
        return [note]
    return [note, Done(version=first.version, stream=first.stream, as_of=gap.through, is_skip=True)]
