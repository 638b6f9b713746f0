"""How far ingest has read an input partition, and what it stores with the committed offset."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from ..private import VERSION

_MAX_PROBES = 64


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


@dataclass
class Progress:
    position: int
    through: dict[str, int]  # by stream
    reached: Probe | None = None
    seen: int = 0
    marked: dict[str, int] = field(default_factory=dict)
    probes: deque[Probe] = field(default_factory=deque)

    def expect(self, probe: Probe) -> None:
        """Keeps the older probes, or a partition that is always behind would never complete."""
        if len(self.probes) == _MAX_PROBES:
            self.probes.pop()
        self.probes.append(probe)

    def catch_up(self) -> bool:
        """Whether it has now read up to another probe."""
        before = self.reached
        while self.probes and self.probes[0].end <= self.position:
            self.reached = self.probes.popleft()
            self.seen = self.reached.seen
        return self.reached is not before
