"""The records of the two public topics, as docs/topics.md defines them. Only releases reach them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from korsketch import Estimate, KorsketchError, Release, overlap, union
from korsketch.internal import contents, wire

from ..config.model import NAME
from ..windows.times import LAST_TIME, SECOND, rfc3339

VERSION = 1


class Span(NamedTuple):
    """What a snapshot covers: its window, as far as `as_of`."""

    window_start: int
    window_end: int
    as_of: int

    def fields(self) -> dict[str, str]:
        return dict(zip(self._fields, map(rfc3339, self), strict=True))

    def key(self, *names: str) -> bytes:
        return "/".join((*names, *self.fields().values())).encode()


@dataclass(frozen=True)
class Snapshot:
    """A record of the sketches topic."""

    stream: str
    span: Span
    release: Release

    def to_json(self) -> str:
        return wire.encode(contents(self.release), stream=self.stream, **self.span.fields())


class Figure(msgspec.Struct, frozen=True, kw_only=True):
    """A record of the estimates topic. The times are null only for releases made from files."""

    version: int = VERSION
    name: str
    quantity: str
    window_start: str | None = None
    window_end: str | None = None
    as_of: str | None = None
    value: float
    low: float
    high: float
    confidence: float
    epsilon: float
    saturated: bool = False

    @property
    def is_final(self) -> bool:
        return self.as_of == self.window_end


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


def read_snapshot(value: str | bytes | None) -> Snapshot:
    if value is None:
        raise KorsketchError("it is a tombstone, or can no longer be read from the topic")
    document = wire.parse(value)
    stream = document.get("stream")
    if not isinstance(stream, str) or not re.fullmatch(NAME, stream):
        raise KorsketchError("it has no valid stream name")
    return Snapshot(stream, read_span(document), Release(wire.decode(document)))


def read_figure(value: bytes | None) -> tuple[Figure, Span]:
    try:
        figure = msgspec.json.decode(value or b"", type=Figure)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        raise KorsketchError("it is not an estimate") from None
    if figure.version != VERSION:
        raise KorsketchError("it has a newer format version; upgrade korsketch")
    if not (0 <= figure.low <= figure.value <= figure.high < 1e30 and 0 < figure.confidence < 1):
        raise KorsketchError("its figures are impossible")
    if not (0 < len(figure.name) <= 200 and 0 < len(figure.quantity) <= 50):
        raise KorsketchError("its name is empty or too long")
    span = read_span(msgspec.structs.asdict(figure))
    return msgspec.structs.replace(figure, **span.fields()), span


def figures(name: str, releases: Sequence[Release], span: Span | None) -> list[Figure]:
    """One release's count, the overlap of two, or the union of more."""
    estimates: dict[str, Estimate]
    if len(releases) == 2:
        estimates = vars(overlap(*releases))
    else:
        estimates = {"distinct" if len(releases) == 1 else "union": union(releases)}
    times: dict[str, Any] = span.fields() if span else {}
    epsilon = round(math.fsum(release.epsilon for release in releases), 12)  # the cost to an id that is in all
    return [
        # Rounding hides the last digits, in which processors differ, so that a repeat is the same bytes.
        Figure(
            name=name,
            quantity=quantity,
            **times,
            value=round(found.value, 1),
            low=round(found.low, 1),
            high=round(found.high, 1),
            confidence=found.confidence,
            epsilon=epsilon,
            saturated=found.saturated,
        )
        for quantity, found in estimates.items()
    ]
