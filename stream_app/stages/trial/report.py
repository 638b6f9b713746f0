"""The lines that `check` prints of one stream and one topic. None holds an id."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from korsketch.internal import brief

from ...config.model import Config, Stream
from ...inputs.events.id_report import IdReport
from ...inputs.events.ids import NO_ID
from ...inputs.shapes import share
from ...outputs.exact import ExactCounts
from ...outputs.words import interval_width
from ...windows.times import LAST_TIME
from ..agreements.doubts import lone_names
from ..agreements.life import Life
from ..ingest.counting import OLD_ENOUGH, OUTCOMES
from .coverage import Coverage
from .funnel import Bound, Funnel
from .names import in_another_case
from .sample import Sample
from .timing import MANY, Timing

_SOME_NAMES = 0.5


def report(config: Config, stream: Stream, topic: str, life: Life, sample: Sample, now: int, records: int) -> list[str]:
    """The sample was taken from so many records."""
    history, selection, timing = life.history, sample.selection, Timing(stream, life, sample, now)
    readable = int(selection.rows.is_first.sum())
    lost = {"outside": timing.outside, "late": timing.late, "future": timing.ahead & ~timing.outside}
    counts = {outcome: timing.count(mask) for outcome, mask in lost.items()}
    counts |= {
        "counted": readable - sum(counts.values()),
        "filtered": selection.filtered,
        "rejected": selection.rejected,
    }
    wanted, total = readable + selection.rejected, sum(counts.values())
    shares = ", ".join(f"{share(counts[outcome], total)} {outcome}" for outcome in OUTCOMES if counts[outcome])
    neighbours = (each.source for each in config.streams.values() if topic in each.topics)
    funnel = Funnel(sample, neighbours, _bound(stream))
    lines, doubts = [f"{total:,} {sample.noun}s of {topic}" + (f": {shares}" if total else ""), *funnel.lines], []
    if selection.problems and (sample.is_live or not readable):
        reason = Counter(reason for _, reason in selection.problems).most_common(1)[0][0]
        if reason == NO_ID and not readable:
            other = in_another_case(stream.source.id.fields[0].path, sample.events)
            reason += ", its case, and any dots for nested fields"
            if other:
                reason += f"; did you mean {brief(other)}?"
        lines.append(f"commonest reason for rejection: {reason}")
        if selection.rejected and selection.rejected >= MANY * wanted:
            doubts.append(f"{share(selection.rejected, wanted)} of the events that it wants are rejected: {reason}")
        elif len(selection.problems) >= MANY * wanted:
            doubts.append(f"many events lose one of their ids: {reason}")
    if (
        sample.is_live
        and history.deployed == LAST_TIME
        and stream.start is None
        and (selection.rows.times < history.schedule.origin).any()
    ):
        lines.append("events from before its first window will not count; to count them, set start now")
    if funnel.lone_groups and readable:
        events = timing.a_window(records / sample.records)
        names = lone_names(stream, funnel.lone_groups * max(events / readable, 1))
        lines.append(f"in a window of {events:,.0f} such events, expect {names:.2g} names that just one id has")
        if names >= _SOME_NAMES:
            doubts.append(
                f"each window would publish about {max(names, 1):,.0f} of the names that just one id has, and such a "
                "name may be personal; lower delta, such as to 1e-9"
            )
    ids = IdReport(stream.source.id, sample.id_values, stream.scheme.normalize)
    if not total:
        doubts.append("every array of events is empty; check events")
    of_times = list(timing.doubts(wanted))
    if sample.is_live and not of_times:
        of_times = list(_doubts_of_silence(stream, life, sample, now))
    doubts += [*funnel.doubts, *_doubts_of_tombstones(sample), *of_times, *ids.doubts()]
    where = subject(stream, topic)
    return [*lines, f"ids: {ids.shape()}", *(f"warning: {where}: {doubt}" for doubt in doubts)]


def subject(stream: Stream, topic: str) -> str:
    """What a warning is about."""
    return f"streams.{stream.name}" + (f", on {topic}" if len(stream.topics) > 1 else "")


def _bound(stream: Stream) -> Bound | None:
    if not isinstance(output := stream.output, ExactCounts):
        return None
    return Bound(output.groups_per_id, interval_width(output.ids_off(stream.windows.snapshots)))


def _doubts_of_silence(stream: Stream, life: Life, sample: Sample, now: int) -> Iterator[str]:
    """Of a backfill whose topic ends too soon. Start-up warns of one that begins too late."""
    schedule, times = life.history.schedule, sample.times()
    closed = schedule.step_start(max(min(now - stream.grace, life.last, stream.end or LAST_TIME), schedule.origin))
    if stream.start is not None and life.history.deployed == LAST_TIME and len(times) and times.max() >= OLD_ENOUGH:
        (coverage := Coverage(schedule, range(schedule.origin, closed))).take(np.append(times, schedule.origin - 1))
        yield from coverage.doubts()


def _doubts_of_tombstones(sample: Sample) -> Iterator[str]:
    counted = sum(event.record.value is None for event in sample.events if event.ids)
    if counted and sample.selector.source.tombstones is None:
        yield (
            f"{share(counted, len(sample.events))} of the events are tombstones, with an id and no value, and they "
            'count; set tombstones = "skip" if they say that a user was deleted, and else tombstones = "count"'
        )
