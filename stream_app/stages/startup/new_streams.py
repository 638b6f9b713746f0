"""Whether a new stream may be deployed: its name is unused, and its topic still has, and already has, its past."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from korsketch import KorsketchError

from ...config.model import Config, Stream
from ...records.claims import Claim
from ...records.commits import Partition
from ...records.sketches import ShareRecord, read_published
from ...windows.schedule import Schedule
from ...windows.times import SECOND, rfc3339
from ..agreements.doubts import Doubt
from ..agreements.registration import section
from ..agreements.rounds import check_published
from ..logs import Log
from .losses import InputTopic


def look_back(stream: Stream, schedule: Schedule, topic: InputTopic, now: int) -> Iterator[Doubt]:
    origin, first_end = schedule.origin, schedule.window(0)[1]
    whole, cause = max(
        max((topic.retained_from(stream, each, origin), "retention") for each in topic.partitions),
        max((topic.uncompacted_from(each, origin), "compaction") for each in topic.partitions),
    )
    if whole > origin:
        lost = f"{topic.topic} has lost records to {cause}, and is whole only from {rfc3339(whole + SECOND - 1)}"
        start = rfc3339(schedule.next_window_start(whole - 1))
        if stream.start is None and stream.allows_gaps:
            yield Doubt(stream.name, f"{lost}, so the first window's figure may be low; set start to {start}")
        elif stream.start is not None and not stream.allows_gaps:
            cure = f"set start to {start} or later, or allow_gaps = true"
            yield Doubt(stream.name, f"{lost}, so the figures before that would be low; {cure}", is_refusal=True)
    elif stream.start is not None and first_end + stream.grace <= now:
        oldest = topic.oldest_event(stream)
        if oldest is None or oldest >= first_end:
            lack = "is empty" if oldest is None else f"seems to have no event from before {rfc3339(oldest)}"
            text = f"{topic.topic} {lack}, so a worker publishes past windows as 0, for good; load any history first"
            yield Doubt(stream.name, text, is_urgent=oldest is None)


def published_already(log: Log, config: Config, new: Sequence[Stream]) -> dict[str, KorsketchError]:
    """By name, the refusal of each that the sketches topic has releases of, or a rival's shares."""
    sketches, shards = config.topics.sketches, config.topics.shards
    sharing = {s.name: (s, s.membership) for s in new if s.membership}
    others = {stream.name: stream for stream in new if stream.name not in sharing}
    if not (new and log.partitions([sketches])):
        return {}
    refusals = {}
    for record in log.read(Partition(sketches, 0)):
        name, *rest = (record.key or b"").decode(errors="replace").split("/")
        if len(rest) <= 3 and name in others:
            refusals[name] = KorsketchError(
                f"{section(others.pop(name))}: {sketches} holds releases under this name, and {shards} has no history "
                "of them, so a window could be released twice; give the stream a new name and a later start"
            )
        elif len(rest) > 3:
            for stream, member in sharing.values():
                try:
                    if found := Claim.read(record.value, member.terms, member.partner) or _share_in(record.value):
                        check_published(stream, found)
                except KorsketchError as error:
                    refusals[stream.name] = error
    return refusals


def _share_in(value: bytes | None) -> ShareRecord | None:
    """Only one that is rightly signed, so that a forgery cannot keep a stream from starting."""
    with suppress(KorsketchError):
        if isinstance(record := read_published(value), ShareRecord):
            return record
    return None
