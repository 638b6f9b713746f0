"""The records of the sketches topic, as docs/topics.md defines them. No raw sketch can be made into one."""

import json
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from korsketch import KorsketchError, Release
from korsketch.internal import KINDS, NoisyCount, Scheme, checks, contents, matches, shares, wire

from ..config.model import NAME
from ..windows.times import LAST_TIME, SECOND, rfc3339

_COUNT_FIELDS = {"version", "publish", "epsilon", "scale", "draws", "groups", "cells"}
MAX_GROUPS = 1000


class Span(NamedTuple):
    """What a snapshot covers: its window, as far as `as_of`."""

    window_start: int
    window_end: int
    as_of: int

    def fields(self) -> dict[str, str]:
        return dict(zip(self._fields, map(rfc3339, self), strict=True))

    def key(self, *names: str, last: str = "") -> bytes:
        """`last` may be any text, so it stands where a / in it cannot mislead."""
        return "/".join((*names, *self.fields().values(), *([last] if last else []))).encode()


@dataclass(frozen=True)
class Snapshot:
    stream: str
    span: Span
    release: Release
    version: int = 1
    publish = "sketch"

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        return cls(stream, span, Release(wire.decode(document)), document["version"])

    @property
    def scheme(self) -> Scheme:
        return contents(self.release).scheme

    @property
    def shape(self) -> Hashable:
        """What records of one way and scheme must also share, to merge."""
        return None

    def to_json(self) -> str:
        return wire.encode(contents(self.release), self.version, stream=self.stream, **self.span.fields())


@dataclass(frozen=True)
class CountRecord:
    stream: str
    span: Span
    epsilon: float
    groups: tuple[str, ...]
    counts: tuple[NoisyCount, ...]  # one for each group, or one in all
    version: int = 2
    is_unmatched: bool = False  # it stands for a match that had no release
    publish = "count"

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        version = max(document["version"], 2)
        wire.check_fields(
            document, {*_COUNT_FIELDS, *wire.SCHEME_FIELDS, *wire.STREAM_FIELDS}, ["unmatched"] * (version > 2)
        )
        scheme, groups, cells = wire.decode_scheme(document), document["groups"], document["cells"]
        if not (
            scheme.kind.name == "occupancy"
            and isinstance(groups, list)
            and all(isinstance(group, str) and re.fullmatch("[^\ud800-\udfff]{1,200}", group) for group in groups)
            and isinstance(cells, list)
            and len(cells) == (len(set(groups)) or 1) == (len(groups) or 1) <= MAX_GROUPS
        ):
            raise KorsketchError("a count must be of the occupancy kind, with one number of cells for each group")
        noise = (
            checks.number("scale", document["scale"], 1e-7, 1e9),
            checks.whole_number("draws", document["draws"], 1, 10_000),
        )
        counts = (NoisyCount(scheme, checks.whole_number("cells", each, -(10**15), 10**15), *noise) for each in cells)
        return cls(
            stream,
            span,
            checks.cost(document["epsilon"], 1)[0],
            tuple(groups),
            tuple(counts),
            version,
            document.get("unmatched") is True,
        )

    @property
    def scheme(self) -> Scheme:
        return self.counts[0].scheme

    @property
    def shape(self) -> Hashable:
        return hash(self.groups)

    def to_json(self) -> str:
        document = {
            "version": self.version,
            "publish": self.publish,
            "stream": self.stream,
            **self.span.fields(),
            **wire.encode_scheme(self.scheme),
            "epsilon": self.epsilon,
            "scale": self.counts[0].scale,
            "draws": self.counts[0].draws,
            "groups": self.groups,
            "cells": [count.cells for count in self.counts],
            **({"unmatched": True} if self.is_unmatched else {}),
        }
        return json.dumps(document, separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True)
class MatchRecord:
    stream: str
    span: Span
    match: matches.NoisyMatch
    publish = "match"
    version = 3

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        wire.check_fields(document, {"version", "publish", *matches.FIELDS, *wire.STREAM_FIELDS})
        return cls(stream, span, matches.decode(document))

    @property
    def scheme(self) -> Scheme:
        """Of our sketch."""
        return replace(self.match.scheme, kind=KINDS["occupancy"])

    @property
    def shape(self) -> Hashable:
        return self.publish

    def to_json(self) -> str:
        names = {"version": self.version, "publish": self.publish, "stream": self.stream}
        return json.dumps(names | self.span.fields() | matches.encode(self.match), separators=(",", ":"))


@dataclass(frozen=True)
class ShareRecord:
    stream: str
    span: Span
    share: shares.MaskedSketch
    publish = "share"
    version = 2

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        share = shares.decode(document)
        if share.round != tuple(span.fields().values()):
            raise KorsketchError(f"the share of {share.partner} does not write its times as 2026-01-31T00:00:00Z")
        return cls(stream, span, share)

    @property
    def scheme(self) -> Scheme:
        return self.share.terms.scheme

    @property
    def shape(self) -> Hashable:
        return self.share.snapshots

    def to_json(self) -> str:
        return shares.encode(self.share)


Published = Snapshot | CountRecord | MatchRecord | ShareRecord
_RECORDS: dict[str, type[Published]] = {
    record.publish: record for record in (Snapshot, CountRecord, MatchRecord, ShareRecord)
}


def read_span(fields: dict[str, Any]) -> Span:
    try:
        moments = [datetime.fromisoformat(fields[name]) for name in Span._fields]
        if all(moment.tzinfo and not moment.microsecond for moment in moments):
            span = Span(*(int(moment.timestamp()) * SECOND for moment in moments))
            if 0 <= span.window_start < span.as_of <= span.window_end <= LAST_TIME:
                return span
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise KorsketchError("window_start, as_of and window_end must be RFC 3339 times, in that order")


def read_published(value: str | bytes | None) -> Published:
    if value is None:
        raise KorsketchError("it is a tombstone, or can no longer be read from the topic")
    document = shares.parse_any(value)
    stream = document.get("stream")
    if not isinstance(stream, str) or not re.fullmatch(NAME, stream):
        raise KorsketchError("it has no valid stream name")
    return _RECORDS[checks.one_of("publish", document.get("publish", "sketch"), _RECORDS)].read(
        stream, read_span(document), document
    )
