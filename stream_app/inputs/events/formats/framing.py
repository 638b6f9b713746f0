"""What comes before a key or a value, or in a header beside it, to name its schema."""

import zlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from ..schemas import GUID
from ..values import Values, varint
from .base import MAX_RECORD_BYTES, Header

BARE, CONFLUENT, GLUE, APICURIO, SINGLE = "", "Confluent", "AWS Glue", "Apicurio", "Avro's single-object"
EMPTY, BAD_HEADER = "empty", "bad header"
_GLUE_BYTES = 18  # the version 3, the compression (0 for none, or 5 for zlib), and the UUID of a schema version
_MAX_INDEXES = 32
_SHARED = 8  # frames that are matched against all the values at once


class Frame(NamedTuple):
    kind: str
    size: int = 0
    schema_id: int | None = None
    indexes: tuple[int, ...] = ()  # of a Protobuf message, in its file and in the messages around it
    zipped: bool = False

    def unwrap(self, values: Values) -> Values:
        values = values.after(self.size)
        return Values.of([_unzipped(value or b"") for value in values.each]) if self.zipped else values


def _unzipped(data: bytes) -> bytes | None:
    inflater = zlib.decompressobj()
    try:
        # A fetch is unpacked all at once, so each value may grow only so much.
        whole = inflater.decompress(data, min(32 * len(data) + 4096, MAX_RECORD_BYTES))
    except zlib.error:
        return None
    return whole if inflater.eof else None


def frame_of(value: bytes | None, indexed: bool = False) -> Frame:
    """By the first bytes alone. A GUID is never taken from them: too many values begin with its 1 by chance."""
    if not value:
        return Frame(EMPTY)
    if value.startswith(b"\0\0\0\0\0"):  # no registry gives the id 0
        return Frame(APICURIO, 9) if len(value) >= 9 else Frame(BARE)
    if value.startswith((b"\3\0", b"\3\5")) and len(value) >= _GLUE_BYTES:
        return Frame(GLUE, _GLUE_BYTES, zipped=value[1] == 5)
    if value.startswith(b"\xc3\1") and len(value) >= 10:
        return Frame(SINGLE, 10)
    return (_confluent(value, indexed) if value[0] == 0 else None) or Frame(BARE)


def _confluent(data: bytes, indexed: bool) -> Frame | None:
    at = 17 if data.startswith(b"\1") else 5
    if len(data) < at or data[0] > 1 or (at == 5 and data[1] > 127):  # an id is a signed integer
        return None
    schema_id, indexes = int.from_bytes(data[1:at]) + GUID * data[0], []
    try:
        count, at = varint(data, at) if indexed else (0, at)
        for _ in range(min(count, _MAX_INDEXES)):
            index, at = varint(data, at)
            indexes.append(index)
    except IndexError:
        return None
    if not 0 <= count <= _MAX_INDEXES or min(indexes, default=0) < 0:
        return None
    return Frame(CONFLUENT, at, schema_id, tuple(indexes or [0]) if indexed else ())


def _frame_in_header(header: bytes, indexed: bool) -> Frame:
    frame = _confluent(header, indexed)
    return frame._replace(size=0) if frame and frame.size == len(header) else Frame(BAD_HEADER)


def split_by_frame(values: Values, header: Header, part: str, indexed: bool) -> dict[Frame, Ints]:
    """The rows that have each frame. Where a header names the schema, the value's first bytes are the event's own."""
    groups: dict[Frame, list[Ints]] = defaultdict(list)
    left = values.sizes >= 0
    groups[Frame(EMPTY)].append(np.flatnonzero(~left))
    for name in (f"__{part}_schema_id", f"apicurio.{part}.globalId", f"apicurio.{part}.contentId"):
        found = header(name)
        if found.count(None) == len(found):
            continue
        by_header = defaultdict(list)
        for row in np.flatnonzero(left).tolist():
            by_header[found[row]].append(row)
        for text, some in by_header.items():
            if text is not None:
                frame = Frame(APICURIO) if name.startswith("apicurio") else _frame_in_header(text, indexed)
                groups[frame].append(np.array(some, np.int64))
                left[some] = False
    groups[Frame(BARE)].append(np.flatnonzero(left & ~np.isin(values.first_bytes(), (-1, 0, 3, 0xC3))))
    left[groups[Frame(BARE)][-1]] = False
    for _ in range(_SHARED):
        if not left.any():
            break
        value = values[int(left.argmax())] or b""
        if not (frame := frame_of(value, indexed)).size:
            break
        rows = values.beginning_with(value[: frame.size])
        groups[frame].append(rows[left[rows]])
        left[rows] = False
    others = defaultdict(list)
    for row in np.flatnonzero(left).tolist():
        others[frame_of(values[row], indexed)].append(row)
    for frame, some in others.items():
        groups[frame].append(np.array(some, np.int64))
    joined = {frame: np.concatenate(parts) for frame, parts in groups.items() if any(map(len, parts))}
    return {frame: np.sort(rows, kind="stable") for frame, rows in joined.items()}  # quick on what is in order


def refusal(frame: Frame, part: str) -> KorsketchError:
    """For a frame that names no schema of a Confluent-style registry."""
    if frame.kind == BAD_HEADER:
        return KorsketchError(f"the header __{part}_schema_id holds no schema id or GUID; correct the producer")
    cure = "set schema to its schema's file" if part == "value" else "take the id from the value"
    if frame.kind == APICURIO:
        return KorsketchError(
            f"the {part} has one of Apicurio's 8-byte ids; {cure}, or have the producer write Confluent's 4-byte ids"
        )
    if frame.kind == BARE:
        return KorsketchError(f"the {part} is not in the schema registry's wire format; check its format, or {cure}")
    return KorsketchError(f"the {part} has {frame.kind} framing, which names no schema of this registry; {cure}")
