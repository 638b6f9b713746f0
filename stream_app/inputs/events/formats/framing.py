"""What comes before a key or a value, or in a header beside it, to name its schema."""

import re
import zlib
from functools import lru_cache
from typing import NamedTuple

from korsketch import KorsketchError

from ..record import MAX_RECORD_BYTES, Record, varint
from ..schemas import GUID

BARE, CONFLUENT, GLUE, APICURIO, SINGLE = "", "Confluent", "AWS Glue", "Apicurio", "Avro's single-object"
EMPTY, BAD_HEADER = "empty", "bad header"
_GLUE_BYTES = 18  # the version 3, the compression (0 for none, or 5 for zlib), and the UUID of a schema version
_MAX_INDEXES = 32
# Apicurio 3 writes a message that holds the type's name, behind its size, and may then write indexes too. No message
# begins with a byte under 8. A name of two letters is left out, as its bytes can be Confluent's indexes.
_TYPE_NAME = re.compile(rb"([\3\5-\x7f])\n([\1-\x7f])([A-Za-z_][\w.]*)")


class Frame(NamedTuple):
    kind: str
    size: int = 0
    schema_id: int | None = None
    message: tuple[int, ...] | str = ()  # of Protobuf: its name, or its place in its file and in those around it
    zipped: bool = False

    def unwrap(self, data: bytes) -> bytes | None:
        return _unzipped(data[self.size :]) if self.zipped else data[self.size :]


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
    if indexed and (named := _type_name(data, at)):
        return named._replace(kind=CONFLUENT, schema_id=schema_id)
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


def _type_name(data: bytes, at: int) -> Frame | None:
    if not (found := _TYPE_NAME.match(data, at)) or not found[1][0] - 2 == found[2][0] <= len(found[3]):
        return None
    end = at + 1 + found[1][0]
    count = data[end] // 2 if data[end : end + 1] in (b"\0", b"\2", b"\4", b"\6") else -1
    nested = tuple(index // 2 for index in data[end + 1 : end + 1 + count]) if count > 1 else ()
    return Frame(APICURIO, end + 1 + count, message=nested or data[at + 3 : end].decode())


def frame_in_header(header: bytes, indexed: bool) -> Frame:
    frame = _confluent(header, indexed)
    return frame._replace(size=0) if frame and frame.size == len(header) else Frame(BAD_HEADER)


def schema_headers(part: str) -> tuple[str, str, str]:
    """Confluent's, and then Apicurio's."""
    return f"__{part}_schema_id", f"apicurio.{part}.globalId", f"apicurio.{part}.contentId"


def frame_in(record: Record, data: bytes | None, part: str, indexed: bool) -> Frame:
    """Where a header names the schema, the part's first bytes are the event's own."""
    if data is not None and record.headers != b"\0" and (headers := record.all_headers()):
        confluent, *apicurio = (headers.get(name.encode()) for name in schema_headers(part))
        if confluent is not None:
            return frame_in_header(confluent, indexed)
        if apicurio != [None, None]:
            return (_type_name(data, 0) if indexed else None) or Frame(APICURIO)
    if data and not data[0] and data[1:5] != b"\0\0\0\0" and (not indexed or data[5:6] == b"\0"):
        return _usual_frame(data[: 5 + indexed], indexed)
    return frame_of(data, indexed)


_usual_frame = lru_cache(256)(frame_of)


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
