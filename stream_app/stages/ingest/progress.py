"""How far ingest has read an input partition, and what it stores with the committed offset."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import msgspec
import numpy as np

from korsketch.internal import Ints

VERSION = 1
_MAX_PROBES = 256


class Partition(NamedTuple):
    topic: str
    partition: int


class Probe(NamedTuple):
    """What the broker said when asked after the time `seen`."""

    seen: int
    end: int
    partitions: int


class Commit(NamedTuple):
    offset: int
    note: str


class _Note(msgspec.Struct, kw_only=True):
    version: int = VERSION
    seen: int
    streams: list[str]


class _TopicNote(msgspec.Struct):
    topic: str


def write_note(seen: int, tags: Iterable[str]) -> str:
    return msgspec.json.encode(_Note(seen=seen, streams=sorted(tags))).decode()


def read_note(commit: Commit | None) -> dict[str, int]:
    """The tags of the streams that have counted everything before the commit, and the last probe it reached.

    A stream is absent if it was added since, or if someone else set the offset.
    """
    try:
        note = msgspec.json.decode(commit.note if commit else "", type=_Note)
    except msgspec.MsgspecError:
        return {}
    return dict.fromkeys(note.streams if note.version == VERSION else (), note.seen)


def with_topic_id(commit: Commit, topic_id: str) -> Commit:
    """The first release passes over this field."""
    return commit._replace(note=f'{commit.note[:-1]},"topic":"{topic_id}"}}') if topic_id else commit


def is_of_another_topic(commit: Commit, topic_id: str) -> bool:
    """Of one that had the same name. A note that names none is taken to be of this one."""
    try:
        noted = msgspec.json.decode(commit.note, type=_TopicNote).topic
    except msgspec.MsgspecError:
        return False
    return bool(topic_id) and noted != topic_id


class Arrivals(NamedTuple):
    """Record n reached its topic between the probes of `times[after[n]]` and `times[after[n] + 1]`."""

    times: list[int]
    after: Ints


@dataclass
class Progress:
    position: int
    through: dict[str, int]  # by stream
    reached: Probe | None = None
    seen: int = 0
    due: int = 0  # no probe before this time completes another pane
    marked: dict[str, int] = field(default_factory=dict)
    probes: deque[Probe] = field(default_factory=deque)

    @property
    def covered(self) -> int:
        """The offset before which every record's probe is known."""
        return self.probes[-1].end if self.probes else self.position

    def expect(self, probe: Probe) -> None:
        """Keeps the older probes, or a partition that is always behind would never complete."""
        probes = self.probes
        while probes and probes[-1].end > probe.end:  # the log was truncated
            probes.pop()
        seen = max(probe.seen, probes[-1].seen if probes else 0)
        # Of probes with one end, the first covers records and the last completes panes.
        if len(probes) == _MAX_PROBES or (len(probes) > 1 and probes[-2].end == probe.end):
            probes.pop()
        probes.append(probe._replace(seen=seen))

    def arrivals(self, offsets: Ints) -> Arrivals:
        index = np.searchsorted([probe.end for probe in self.probes], offsets, "right")
        return Arrivals([self.seen, *(probe.seen for probe in islice(self.probes, int(index[-1]) + 1))], index)

    def catch_up(self) -> bool:
        """Whether it has now read up to another probe."""
        before = self.reached
        while self.probes and self.probes[0].end <= self.position:
            self.reached = self.probes.popleft()
            self.seen = self.reached.seen
        return self.reached is not before
