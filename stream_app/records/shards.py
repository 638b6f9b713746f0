"""The records of the shards topic, as docs/topics.md defines them. They are private, and hold raw sketches."""

import secrets
import zlib
from datetime import date
from typing import Any, Self

import cramjam
import msgspec
import numpy as np

from korsketch import KorsketchError
from korsketch.internal import vectors

from ..arrays import Ints, Packed
from ..windows.schedule import Windows
from ..windows.times import Length
from .names import Topics
from .outgoing import Outgoing

Sums = tuple[int, ...]  # of a running count's draws, on each level of its tree
VERSIONS = (1, 2, 3, 4)
# Fixed, so that partitions added to the topic cannot part a stream from its history.
SHARD_PARTITIONS = 8
START_AGAIN = "move to a new prefix, with new stream names and a start after the last published window"


class Entry(msgspec.Struct, frozen=True, tag_field="type", tag=str.lower, kw_only=True, omit_defaults=True):
    """A record of the shards topic. All of a stream's stand in one partition, and so in one order."""

    version: int
    stream: str


class Note(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a repeated registration adds to a stream's history. Released workers keep such a record, and ignore it."""

    windows: int | None = None  # that the deployed file publishes in all; −1 for no end
    kept: int | None = None  # it goes on after its end, and the state of the events from this time on may be gone
    tags: tuple[str, ...] = ()  # a commit with one of these has counted every event from before `until`
    until: int = 0
    since: int | None = None  # the events from then on are read with `settings`
    settings: tuple[dict[str, Any], ...] = ()
    left_out: tuple[int, int] | None = None  # the snapshots after the first time, through the second
    drafted: int = 0  # the latest snapshot that had been, as a skip replaces its Done
    is_removed: bool = False


class Registration(Entry, frozen=True):
    """The settings that a stream keeps for life. The first in the log holds, and is never deleted.

    A later one only brings `ids` and `settings` up to date, or holds a note, in a form that older workers ignore.
    """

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
    ids: str | None = None  # the digest of how they are read
    settings: tuple[dict[str, Any], ...] = ()  # of each input, as the file had them
    more_topics: tuple[str, ...] = ()
    publish: str = "sketch"
    members: tuple[str, ...] = ()
    window_months: int = 0
    pane_months: int = 0
    slides: bool = False
    calendar: str | None = None
    first_day: date | None = None
    by: tuple[tuple[str, ...], ...] = ()
    groups: tuple[str, ...] = ()
    other_group: str | None = None
    groups_per_id: int = 1
    alliance: str | None = None
    partner: str | None = None
    matches: bool = False
    more_by: tuple[tuple[str, ...], ...] = ()
    is_exact: bool = False
    delta: float | None = None
    cohorts: int = 0
    bounds: tuple[int, ...] = ()  # of an exact merge: each member's groups_per_id
    # 0 if release 0.1.0 deployed it, which did not claim a share's rounds, or charge a merge to any budget.
    rules: int = 0
    note: Note | None = None
    expressions: tuple[str, ...] = ()  # behind those fields of its groups and its frequency that are computed
    frequency: int = 0
    frequency_per: tuple[int, int] | None = None  # in milliseconds and in months, as a window
    frequency_of: tuple[str, ...] | None = None
    stream_version: int = 0  # that of its other records, where only this one is stored in a later version

    def noting(self, note: Note) -> "Registration":
        return msgspec.structs.replace(self, token=unique_name(), ids=None, settings=(), note=note)

    @property
    def topics(self) -> tuple[str, ...]:
        return self.topic, *self.more_topics

    @property
    def windows(self) -> Windows:
        lengths = Length(self.window, self.window_months), Length(self.pane, self.pane_months)
        return Windows(*lengths, self.slides, self.calendar, self.start)


class Reading(Entry, frozen=True):
    """From the window that begins at `since`, ids are read in another way. It is never deleted."""

    token: str
    since: int
    ids: str
    settings: tuple[dict[str, Any], ...]


class Midnights(Entry, frozen=True):
    """When local days begin, from the day numbered `first` on. The first to give a day holds. Never deleted."""

    token: str
    first: int
    times: tuple[int, ...]


class Ending(Entry, frozen=True):
    """No snapshot after `at` may be published: it was removed, or another stream has the key's masks. Never deleted."""

    token: str
    at: int
    rival: str = ""  # who that is, if it belongs to another deployment


class Shard(Entry, frozen=True):
    """One writer's raw sketch of one pane, so far."""

    pane: int
    writer: str
    bits: bytes
    reading: int = 0  # the number of the way in which its ids were read
    group: int = 0
    after: int = 0  # it holds late events, and joins only the rolling windows that end after this
    lineage: str = ""  # it holds all that the late shards of this lineage with a lower `after` hold
    revision: int = 0  # of the filters that its events passed; 0 from a released worker, which knows none

    def __repr__(self) -> str:
        return f"<Shard {self.stream} {self.pane}>"


class Ids(Entry, frozen=True):
    """Some hashes that one writer had not yet written for a pane of an exact count. They are personal data."""

    pane: int
    writer: str  # of this record alone
    hashes: bytes  # 8 bytes each, the lowest first
    groups: bytes = b""  # the key of each one's group, in the same way
    tokens: bytes = b""  # for frequency: each one's, in the same way
    names: bytes = b""  # of those keys, if they are discovered: a list in MessagePack, under zstd
    reading: int = 0
    member: int = 0  # of a merge, by its place
    after: int = 0  # as in a shard
    seal: str = ""  # it is part of a whole window, as the draft with this seal counted it for cohorts
    are_new: bool = False  # in that window
    revision: int = 0  # as in a shard

    def __repr__(self) -> str:
        return f"<Ids {self.stream} {self.pane}>"


class SealedRelease(Entry, frozen=True, tag="release"):
    """The partner's release that a running match keeps through a window, if the draft with this seal is the first."""

    seal: str
    pane: int  # the window's first
    release: str


class Overflow(Entry, frozen=True):
    """A window has more ids than `max_ids`. No worker with that limit or less counts past `at`. Never deleted."""

    token: str
    at: int
    max_ids: int


class Watermark(Entry, frozen=True, tag="mark"):
    """These partitions, of the `of` that the topic then had, are complete through a time."""

    through: int
    writer: str
    partitions: tuple[int, ...]
    of: int
    topic: int = 0  # its place among the stream's
    reading: int = 0  # the latest that the writer knew
    members: tuple[int, ...] = ()  # of a merge of counts: each one's own `through`, if any is further
    revision: int = 0  # the latest that the writer knew


class Handover(Entry, frozen=True, kw_only=True):
    """What a snapshot hands on to the next of its window."""

    as_of: int
    reading: int = 0
    sums: tuple[Sums, ...] = ()  # of each group's draws
    seals: tuple[str, ...] = ()  # of a match's release; or of the windows that cohorts need, the oldest first
    revision: int = 0  # of the shards that it took; 0 if it took all
    packed_sums: bytes = (
        b""  # in place of `sums` from version 4: how many there are, in 4 bytes, and then as a vector's
    )

    def with_sums(self, sums: Ints | None) -> Self:
        if sums is None or not sums.size:
            return msgspec.structs.replace(self, sums=(), packed_sums=b"")
        if self.version < 4:
            return msgspec.structs.replace(self, sums=tuple(map(tuple, sums.tolist())))
        return msgspec.structs.replace(self, packed_sums=sums.size.to_bytes(4) + vectors.pack(sums))

    def all_sums(self) -> Ints:
        if self.packed_sums:
            return vectors.unpack(self.packed_sums[4:], int.from_bytes(self.packed_sums[:4]))
        return np.array(self.sums, np.int64)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.stream} {self.as_of}>"


class Draft(Handover, frozen=True, kw_only=True):
    """A record for the sketches topic, which is published only if it is the first of its snapshot."""

    writer: str
    record: str

    def done(self) -> "Done":
        return Done(**{name: getattr(self, name) for name in Handover.__struct_fields__})


class Done(Handover, frozen=True, kw_only=True):
    """Every snapshot through `as_of` has been published. Its other fields are from that snapshot's first draft."""

    is_skip: bool = False  # those that were not yet published never will be


AnyEntry = (
    Registration | Reading | Midnights | Ending | Overflow | Shard | Ids | SealedRelease | Watermark | Draft | Done
)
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
        case Registration() | Reading() | Midnights() | Ending() | Overflow():
            rest = (entry.token,)
        case Shard() | Ids():
            rest = (entry.pane, entry.writer)
        case SealedRelease():
            rest = (entry.pane, entry.seal)
        case Watermark():
            rest = (entry.through, entry.writer, entry.partitions[0], *([entry.topic] if entry.topic else []))
            if entry.members:
                rest += (f"members{sum(entry.members)}",)
        case Draft():
            rest = (entry.as_of, entry.writer)
        case Done():
            rest = (entry.as_of,)
    entry = _as_stored(entry)
    key = "/".join(map(str, (entry.stream, entry.__struct_config__.tag, *rest)))
    return Outgoing(topics.shards, shard_partition(entry.stream), key.encode(), msgspec.json.encode(entry))


def _as_stored(entry: AnyEntry) -> AnyEntry:
    """A released worker would take a computed field for one of the event's own, so it must stop at such a record."""
    if not isinstance(entry, Registration | Reading) or entry.version >= 4:
        return entry
    noted = entry.note.settings if isinstance(entry, Registration) and entry.note else ()
    if not any("computed" in each for each in (*entry.settings, *noted)):
        return entry
    own = {"stream_version": entry.version} if isinstance(entry, Registration) else {}
    return msgspec.structs.replace(entry, version=4, **own)


def clock_record(topic: str, partition: int) -> Outgoing:
    """A tombstone that deletes nothing. It tells Kafka's time, and closes a segment that is old enough."""
    return Outgoing(topic, partition, b"clock", None)


def read_entry(value: bytes) -> AnyEntry:
    try:
        entry: AnyEntry = _decode(value)
        if entry.version in VERSIONS and isinstance(entry, Registration) and entry.stream_version:
            return msgspec.structs.replace(entry, version=entry.stream_version, stream_version=0)
        if entry.version in VERSIONS:
            return entry
    except (msgspec.MsgspecError, ValueError, RecursionError):
        pass
    # Skipping it could hide a release that was already made.
    raise KorsketchError(
        "the shards topic holds a record that this korsketch cannot read; upgrade, or if another program "
        f"wrote it, {START_AGAIN}"
    )


def compress(packed: Packed) -> bytes:
    return bytes(cramjam.zstd.compress(packed.tobytes(), level=1))


def decompress(data: bytes) -> Packed:
    return np.frombuffer(bytes(cramjam.zstd.decompress(data)), np.uint8)
