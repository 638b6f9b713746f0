"""The records of the sketches topic, as docs/topics.md defines them. No raw sketch can be made into one."""

import json
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from korsketch import KorsketchError, Layout, Release
from korsketch.internal import KINDS, HashScheme, Law, NoisyCount, Scheme, checks, matches, release, shares, wire

from ..config.model import NAME
from ..config.sources import MAX_GROUPS as MAX_GROUPS
from ..windows.times import LAST_TIME, SECOND, rfc3339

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
class Snapshot:
    stream: str
    span: Span
    release: Release
    version: int = 1
    publish = "sketch"

    @classmethod
    def read(cls, stream: str, span: Span, document: dict[str, Any]) -> Self:
        return cls(stream, span, Release(release.decode(document)), document["version"])

    @property
    def scheme(self) -> Scheme | HashScheme:
        return release.noisy_of(self.release).scheme

    @property
    def shape(self) -> Hashable:
        """What records must have in common to merge, besides `publish` and their scheme."""
        return None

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
            document, {*_COUNT_FIELDS, *wire.SCHEME_FIELDS, *wire.STREAM_FIELDS}, ["unmatched"] * (version > 2)
        )
        scheme, groups, cells = wire.decode_scheme(document), document["groups"], document["cells"]
        if not (
            scheme.kind.name == "occupancy"
            and _are_groups(groups)
            and isinstance(cells, list)
            and len(cells) == (len(groups) or 1)
        ):
            raise KorsketchError("a count must be of the occupancy kind, with one number of cells for each group")
        noise = _law(document)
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
class Cohorts:
    starts: tuple[int, ...]  # of the earlier windows that are known
    wanted: int


@dataclass(frozen=True)
class ExactRecord:
    stream: str
    span: Span
    epsilon: float
    scheme: Scheme  # only its seed and normalisation mean anything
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
        layout = Layout(seed=int(wire.matching(document, "seed", "[0-9]{1,20}")))
        scheme = Scheme(KINDS["occupancy"], layout, None, checks.steps(document["normalize"]))
        numbers = tuple(checks.whole_number("ids", each, -(10**15), 10**15) for each in ids)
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
        document |= self.span.fields() | {"seed": str(self.scheme.layout.seed), "normalize": self.scheme.normalize}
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


def _law(document: dict[str, Any]) -> Law:
    scale = checks.number("scale", document["scale"], 1e-7, 1e10)
    return Law(scale, checks.whole_number("draws", document["draws"], 1, 10_000))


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


Published = Snapshot | CountRecord | ExactRecord | MatchRecord | ShareRecord
_RECORDS: dict[str, type[Published]] = {
    record.publish: record for record in (Snapshot, CountRecord, ExactRecord, MatchRecord, ShareRecord)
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
