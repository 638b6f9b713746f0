"""The merge stage: releases in, estimates out. It sees nothing private."""

import logging
from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from korsketch import KorsketchError
from korsketch.internal import Scheme, contents

from ...config.model import Config
from ...windows.times import rfc3339
from ..ingest.progress import Commit
from ..outgoing import Outgoing
from ..public import VERSION, Snapshot, Span, figures, read_snapshot

log = logging.getLogger(__name__)
_HORIZON = 150_000  # records of the sketches topic during which a release waits for its partners
_MAX_WAITING = 100_000


class Match(NamedTuple):
    """A stream or a merge whose releases are all there, at these offsets."""

    name: str
    offsets: tuple[int, ...]


@dataclass(slots=True)
class _Waiting:
    since: int
    # Releases that cannot merge are kept apart, so that a stranger's does not stand in for the real one.
    groups: dict[tuple[Span, Scheme], dict[str, int]]


class Merge:
    """Remembers where each release is, not its bits, so that a late partner costs little memory."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._members = config.public_names
        self._names_of: dict[str, list[str]] = defaultdict(list)
        for name, streams in sorted(self._members.items(), key=lambda item: len(item[1])):
            for stream in streams:
                self._names_of[stream].append(name)
        self._schemes: dict[Scheme, Scheme] = {}
        self._waiting: OrderedDict[tuple[str, int], _Waiting] = OrderedDict()
        self._asked: OrderedDict[int, None] = OrderedDict()
        self.ignored = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def oldest_waiting(self) -> int | None:
        """The offset from which a later run must read again."""
        return next((waiting.since for waiting in self._waiting.values()), None)

    def read(self, offset: int, value: bytes | None) -> list[Match]:
        self._expire(offset)
        try:
            snapshot = read_snapshot(value)
            self._check_ours(snapshot)
        except KorsketchError as error:
            self._ignore(offset, error)
            return []
        matches = (self._match(name, snapshot, offset) for name in self._names_of.get(snapshot.stream, ()))
        return [match for match in matches if match]

    def answer(self, match: Match, values: Sequence[bytes | None]) -> list[Outgoing]:
        """A pure function of the records at the match's offsets."""
        try:
            snapshots = [read_snapshot(value) for value in values]
            span = snapshots[0].span
            found = figures(match.name, [snapshot.release for snapshot in snapshots], span)
        except KorsketchError as error:
            self._ignore(max(match.offsets), error)
            return []
        topic = self._config.topics.estimates
        return [Outgoing(topic, 0, span.key(f.name, f.quantity), msgspec.json.encode(f)) for f in found]

    def _ignore(self, offset: int, error: KorsketchError) -> None:
        self.ignored += 1
        log.warning("Ignored the record at offset %d of %s: %s", offset, self._config.topics.sketches, error)

    def _check_ours(self, snapshot: Snapshot) -> None:
        stream, span = self._config.streams.get(snapshot.stream), snapshot.span
        if stream is None:
            return
        if differences := stream.scheme.differences(contents(snapshot.release).scheme):
            raise KorsketchError(f"streams.{stream.name} and the record differ in {differences}")
        if span.window_end - span.window_start != stream.window:
            raise KorsketchError(f"streams.{stream.name} and the record differ in window")

    def _match(self, name: str, snapshot: Snapshot, offset: int) -> Match | None:
        span, streams = snapshot.span, self._members[name]
        ours = [self._config.streams[stream] for stream in streams if stream in self._config.streams]
        if hash((name, span)) in self._asked or any((span.as_of - span.window_start) % s.pane for s in ours):
            return None  # a repeat, or a snapshot that one of the streams never takes
        if len(self._schemes) > 1000:
            self._schemes.clear()
        scheme = contents(snapshot.release).scheme
        scheme = self._schemes.setdefault(scheme, scheme)  # one object for all, to save memory
        groups = self._waiting.setdefault((name, span.as_of), _Waiting(offset, {})).groups
        if groups and (span, scheme) not in groups:
            differences = next(iter(groups))[1].differences(scheme) or "window"
            log.warning("%s cannot merge its releases of %s: they differ in %s", name, rfc3339(span.as_of), differences)
        offsets = groups.setdefault((span, scheme), {})
        offsets.setdefault(snapshot.stream, offset)
        if len(offsets) < len(streams):
            return None
        del self._waiting[name, span.as_of]
        self._asked[hash((name, span))] = None
        return Match(name, tuple(offsets[stream] for stream in streams))

    def _expire(self, offset: int) -> None:
        while len(self._asked) > _HORIZON:
            self._asked.popitem(last=False)
        while (since := self.oldest_waiting) is not None and (offset - since > _HORIZON or self.waiting > _MAX_WAITING):
            (name, as_of), _ = self._waiting.popitem(last=False)
            log.warning("%s gave up waiting for a release of %s", name, rfc3339(as_of))


class _Note(msgspec.Struct, kw_only=True):
    version: int = VERSION
    answered: int


def write_answered(offset: int) -> str:
    """The note on a commit: the estimates of every release before this offset have been delivered."""
    return msgspec.json.encode(_Note(answered=offset)).decode()


def read_answered(commit: Commit | None) -> int:
    try:
        note = msgspec.json.decode(commit.note if commit else "", type=_Note)
    except msgspec.MsgspecError:
        return 0
    return note.answered if note.version == VERSION else 0
