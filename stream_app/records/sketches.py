"""The records of the sketches topic, as docs/topics.md defines them. No raw sketch can be made into one."""

import json
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from korsketch import KorsketchError, Layout, Release
from korsketch.internal import (
    KINDS,
    HashScheme,
    Law,
    NoisyCount,
    Scheme,
    checks,
    matches,
    release,
    shares,
    vectors,
    wire,
)

from ..windows.times import LAST_TIME, SECOND, rfc3339
from .names import MAX_GROUPS, NAME

EXACT = "exact"  # the kind of a count that keeps hashes
MAX_FREQUENCY = 100
_COUNT_FIELDS = {"version", "publish", "epsilon", "scale", "draws", "groups", "cells"}
_EXACT_FIELDS = {"version", "publish", "seed", "normalize", "epsilon", "scale", "draws", "groups", "ids"}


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
class ReleaseRecord:
    stream: str
    span: Span
    release: Release
    version: int = 1
    publish = "sketch"
    groups = ()

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        found = release.decode(document)
        if isinstance(found, vectors.NoisyVector) and (found.place[0] == found.snapshots) != (
            span.as_of == span.window_end
        ):
            raise KorsketchError("a vector's last snapshot, and no other, must be as of its window's end")
        return cls(stream, span, Release(found), document["version"])

    @property
    def scheme(self) -> Scheme | HashScheme:
        return release.noisy_of(self.release).scheme

    @property
    def shape(self) -> Hashable:
        """What records must have in common to merge, besides `publish` and their scheme."""
        found = release.noisy_of(self.release)
        return found.snapshots if isinstance(found, vectors.NoisyVector) else None

    def to_json(self) -> str:
        return release.encode(self.release, self.version, stream=self.stream, **self.span.fields())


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
            document, {*_COUNT_FIELDS, *wire.SCHEME_FIELDS, *wire.STREAM_FIELDS}, (["unmatched"] if version > 2 else [])
        )
        scheme, groups, cells = wire.decode_scheme(document), document["groups"], document["cells"]
        if not (scheme.kind.name == "occupancy" and _has_one_each(groups, cells)):
            raise KorsketchError("a count must be of the occupancy kind, with one number of cells for each group")
        noise = _law(document)
        counts = (NoisyCount(scheme, each, *noise) for each in _numbers("cells", cells))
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
class Cohorts:
    starts: tuple[int, ...]  # of the earlier windows that are known
    wanted: int


@dataclass(frozen=True)
class ExactRecord:
    stream: str
    span: Span
    epsilon: float
    scheme: HashScheme
    law: Law
    groups: tuple[str, ...]
    ids: tuple[int, ...]  # for each group; or the new, those of no cohort, and each cohort's; or one in all
    delta: float | None = None
    cohorts: Cohorts | None = None
    publish = "exact"
    version = 3

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        wire.check_fields(document, {*_EXACT_FIELDS, *wire.STREAM_FIELDS}, ("delta", "cohorts", "cohort_starts"))
        groups, ids, starts = document["groups"], document["ids"], document.get("cohort_starts", [])
        delta = checks.number("delta", document["delta"], 1e-30, 1) if "delta" in document else None
        if not (
            _are_groups(groups) and isinstance(ids, list) and isinstance(starts, list) and len(starts) <= MAX_GROUPS
        ):
            raise KorsketchError("an exact count must have lists of groups and of ids")
        cohorts = None
        if "cohorts" in document:
            times = (read_span(document | {"window_start": start}).window_start for start in starts)
            cohorts = Cohorts(tuple(times), checks.whole_number("cohorts", document["cohorts"], 1, MAX_GROUPS))
        if len(ids) != (len(starts) + 2 if cohorts else len(groups) or int(delta is None)) or (cohorts and groups):
            raise KorsketchError("an exact count must have one number of ids for each group, or for each class")
        scheme, numbers = _exact_scheme(document), _numbers("ids", ids)
        epsilon = checks.cost(document["epsilon"], 1)[0]
        return cls(stream, span, epsilon, scheme, _law(document), tuple(groups), numbers, delta, cohorts)

    @property
    def counts(self) -> list[tuple[int, Law]]:
        return [(each, self.law) for each in self.ids]

    @property
    def shape(self) -> Hashable:
        return self.publish, hash(self.groups), self.delta, self.cohorts

    def to_json(self) -> str:
        document: dict[str, object] = {"version": self.version, "publish": self.publish, "stream": self.stream}
        document |= self.span.fields() | {"seed": str(self.scheme.seed), "normalize": self.scheme.normalize}
        document |= {"epsilon": self.epsilon} | ({"delta": self.delta} if self.delta else {})
        if self.cohorts:
            document |= {"cohorts": self.cohorts.wanted, "cohort_starts": list(map(rfc3339, self.cohorts.starts))}
        document |= {"scale": self.law.scale, "draws": self.law.draws, "groups": self.groups, "ids": self.ids}
        return json.dumps(document, separators=(",", ":"), ensure_ascii=False)


def _are_groups(groups: object) -> bool:
    return (
        isinstance(groups, list)
        and all(isinstance(group, str) and re.fullmatch("[^\ud800-\udfff]{1,200}", group) for group in groups)
        and len(set(groups)) == len(groups) <= MAX_GROUPS
    )


def _has_one_each(groups: Any, values: object) -> bool:
    return _are_groups(groups) and isinstance(values, list) and len(values) == (len(groups) or 1)


def _law(document: dict[str, Any]) -> Law:
    scale = checks.number("scale", document["scale"], 1e-7, 1e10)
    return Law(scale, checks.whole_number("draws", document["draws"], 1, 10_000))


def _exact_scheme(document: dict[str, Any]) -> HashScheme:
    return HashScheme(EXACT, Layout(seed=wire.decode_seed(document)).seed, checks.steps(document["normalize"]))


def _numbers(name: str, values: list[Any]) -> tuple[int, ...]:
    return tuple(checks.whole_number(name, each, -(10**15), 10**15) for each in values)


@dataclass(frozen=True)
class FrequencyRecord:
    stream: str
    span: Span
    epsilon: float
    scheme: HashScheme
    law: Law
    groups: tuple[str, ...]
    ids: tuple[tuple[int, ...], ...]  # for each group, or once in all: those that came 1, 2, … times
    is_cumulative: bool  # each is of "at least" so many times. Else only the last is
    publish = "frequency"
    version = 4

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        wire.check_fields(document, {*_EXACT_FIELDS, *wire.STREAM_FIELDS, "frequency", "cumulative"})
        checks.whole_number("the version of a count with frequency", document["version"], cls.version, cls.version)
        groups, ids, is_cumulative = document["groups"], document["ids"], document["cumulative"]
        most = checks.whole_number("frequency", document["frequency"], 2, MAX_FREQUENCY)
        if not (
            _has_one_each(groups, ids)
            and all(isinstance(each, list) and len(each) == most for each in ids)
            and isinstance(is_cumulative, bool)
        ):
            raise KorsketchError("a count with frequency must have that many numbers of ids for each group")
        epsilon, numbers = checks.cost(document["epsilon"], 1)[0], tuple(_numbers("ids", each) for each in ids)
        return cls(
            stream, span, epsilon, _exact_scheme(document), _law(document), tuple(groups), numbers, is_cumulative
        )

    @property
    def frequency(self) -> int:
        return len(self.ids[0])

    @property
    def shape(self) -> Hashable:
        return self.publish

    def to_json(self) -> str:
        document: dict[str, object] = {"version": self.version, "publish": self.publish, "stream": self.stream}
        document |= self.span.fields() | {"seed": str(self.scheme.seed), "normalize": self.scheme.normalize}
        document |= {"epsilon": self.epsilon, "frequency": self.frequency, "cumulative": self.is_cumulative}
        document |= self.law._asdict() | {"groups": self.groups, "ids": self.ids}
        return json.dumps(document, separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True)
class MatchRecord:
    """Version 3 has one match with one draw on each number, and version 4 has groups and says what its draws are."""

    stream: str
    span: Span
    groups: tuple[str, ...]
    matches: tuple[matches.NoisyMatch, ...]  # one for each group, or one in all
    version: int = 3
    publish = "match"

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        fields = {"version", "publish", *matches.FIELDS, *wire.STREAM_FIELDS}
        if document["version"] < 4:
            wire.check_fields(document, fields)
            return cls(stream, span, (), (matches.decode(document),))
        wire.check_fields(document, {*fields, "groups", "scale", "draws"})
        groups, cells, law = document["groups"], document["cells"], _law(document)
        if not _has_one_each(groups, cells):
            raise KorsketchError("a match must have one list of cells for each group")
        found = (replace(matches.decode(document | {"cells": each}), law=law) for each in cells)
        return cls(stream, span, tuple(groups), tuple(found), 4)

    @property
    def scheme(self) -> Scheme:
        """Of our sketch."""
        return replace(self.matches[0].scheme, kind=KINDS["occupancy"])

    @property
    def shape(self) -> Hashable:
        return self.publish

    def to_json(self) -> str:
        document: dict[str, object] = {"version": self.version, "publish": self.publish, "stream": self.stream}
        document |= self.span.fields() | matches.encode(self.matches[0])
        if self.version >= 4:
            document |= self.matches[0].law._asdict()
            document |= {"groups": self.groups, "cells": [each.cells for each in self.matches]}
        return json.dumps(document, separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True)
class ShareRecord:
    stream: str
    span: Span
    share: shares.MaskedSketch
    publish = "share"
    groups = ()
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


Published = ReleaseRecord | CountRecord | ExactRecord | FrequencyRecord | MatchRecord | ShareRecord
_RECORDS: dict[str, type[Published]] = {
    record.publish: record
    for record in (ReleaseRecord, CountRecord, ExactRecord, FrequencyRecord, MatchRecord, ShareRecord)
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
