"""The records of the private topics, as docs/topics.md defines them. They hold raw sketches and raw events."""

import secrets
import zlib
from typing import Any

import cramjam
import msgspec

from korsketch import KorsketchError, Layout
from korsketch.internal import Bits, Scheme, kind_named, pack, unpack

from ..config.model import Topics
from ..windows.schedule import Schedule
from .outgoing import Outgoing

VERSION = 1
# Fixed, so that partitions added to the topic cannot part a stream from its history.
SHARD_PARTITIONS = 8
START_AGAIN = "move to a new prefix, with new stream names and a start after the last published window"


class Entry(msgspec.Struct, frozen=True, tag_field="type", tag=str.lower, kw_only=True):
    """A record of the shards topic. All of a stream's stand in one partition, and so in one order."""

    version: int = VERSION
    stream: str


class Registration(Entry, frozen=True):
    """The settings that a stream keeps for life. The first in the log holds, and is never deleted."""

    token: str
    topic: str
    kind: str
    buckets: int
    levels: int
    seed: int
    weights: str | None
    normalize: tuple[str, ...]
    epsilon: float
    window: int
    pane: int
    start: int | None
    origin: int

    @property
    def scheme(self) -> Scheme:
        return Scheme(kind_named(self.kind), Layout(self.buckets, self.levels, self.seed), self.weights, self.normalize)

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.origin, self.window, self.pane)


class Shard(Entry, frozen=True):
    """One writer's raw sketch of one pane, so far."""

    pane: int
    writer: str
    bits: bytes

    def __repr__(self) -> str:
        return f"<Shard {self.stream} {self.pane}>"


class Mark(Entry, frozen=True):
    """These partitions, of the `of` that the topic then had, are complete through a time."""

    through: int
    writer: str
    partitions: tuple[int, ...]
    of: int


class Draft(Entry, frozen=True):
    """A record for the sketches topic, which is published only if it is the first of its snapshot."""

    as_of: int
    writer: str
    record: str


class Done(Entry, frozen=True):
    """Every snapshot through `as_of` has been published."""

    as_of: int


class Rejected(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    topic: str
    partition: int
    offset: int
    streams: list[str]
    reason: str
    value: bytes | None


AnyEntry = Registration | Shard | Mark | Draft | Done
_decode = msgspec.json.Decoder(AnyEntry).decode


def unique_name() -> str:
    """Of a writer or a registration. No other, in this run or a later one, will have it."""
    return secrets.token_hex(16)


def shard_partition(stream: str) -> int:
    return zlib.crc32(stream.encode()) % SHARD_PARTITIONS


def entry_record(topics: Topics, entry: AnyEntry) -> Outgoing:
    """Only a newer state of the same shard replaces a record. So compaction loses nothing else."""
    rest: tuple[Any, ...]
    match entry:
        case Registration():
            rest = (entry.token,)
        case Shard():
            rest = (entry.pane, entry.writer)
        case Mark():
            rest = (entry.through, entry.writer, entry.partitions[0])
        case Draft():
            rest = (entry.as_of, entry.writer)
        case Done():
            rest = (entry.as_of,)
    key = "/".join(map(str, (entry.stream, type(entry).__name__.lower(), *rest)))
    return Outgoing(topics.shards, shard_partition(entry.stream), key.encode(), msgspec.json.encode(entry))


def read_entry(value: bytes) -> AnyEntry:
    try:
        entry: AnyEntry = _decode(value)
        if entry.version == VERSION:
            return entry
    except (msgspec.MsgspecError, ValueError, RecursionError):
        pass
    # Skipping it could hide a release that was already made.
    raise KorsketchError(
        "the shards topic holds a record that this korsketch cannot read; upgrade, or if another program "
        f"wrote it, {START_AGAIN}"
    )


def compress(bits: Bits) -> bytes:
    return bytes(cramjam.zstd.compress(pack(bits), level=1))


def decompress(data: bytes, cells: int) -> Bits:
    return unpack(bytes(cramjam.zstd.decompress(data)), cells)
