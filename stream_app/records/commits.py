"""What ingest and the merge store with a committed offset."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

VERSION = 1


class Partition(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.partition}"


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
    """Adds the topic's id to the note. Older workers ignore that field."""
    return commit._replace(note=f'{commit.note[:-1]},"topic":"{topic_id}"}}') if topic_id else commit


def is_of_another_topic(commit: Commit, topic_id: str) -> bool:
    """Whether it was made on an earlier topic of the same name. False if either id is unknown."""
    try:
        noted = msgspec.json.decode(commit.note, type=_TopicNote).topic
    except msgspec.MsgspecError:
        return False
    return bool(topic_id) and noted != topic_id


class _MergeNote(msgspec.Struct, kw_only=True):
    version: int = VERSION
    answered: int


def write_answered(offset: int) -> str:
    """The note on a commit: the estimates of every release before this offset have been delivered."""
    return msgspec.json.encode(_MergeNote(answered=offset)).decode()


def read_answered(commit: Commit | None) -> int:
    try:
        note = msgspec.json.decode(commit.note if commit else "", type=_MergeNote)
    except msgspec.MsgspecError:
        return 0
    return note.answered if note.version == VERSION else 0
