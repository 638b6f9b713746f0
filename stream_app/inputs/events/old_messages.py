"""Kafka's message formats 0 and 1, from before 0.11. No broker writes them now, but an old log still holds them."""

import struct

from xxhash import xxh32_intdigest

from .codecs import CODEC, LOG_APPEND_TIME, LZ4, unpacking
from .record import MAX_RECORD_BYTES, Record

_HEADER = struct.Struct(">qiIbbq")


def header(data: bytes | memoryview) -> tuple[int, int, int, int, int, int]:
    """The offset, length, checksum, format, attributes and timestamp. Format 0 has no timestamp."""
    offset, length, checksum, magic, attributes, time = _HEADER.unpack_from(data)
    return offset, length, checksum, magic, attributes, time if magic else -1


def records(data: memoryview) -> tuple[list[Record], int]:
    """Of one message, and their bytes. A compressed one holds others. Raises IndexError if it is malformed."""
    (offset, _, _, magic, attributes, time), (outer, _) = header(data), _message(data)
    if not attributes & CODEC:
        return [outer], len(data)
    packed = bytearray(outer.value or b"")
    if attributes & CODEC == LZ4 and magic == 0:  # those clients got the checksum of the frame's header wrong
        packed[6] = xxh32_intdigest(packed[4:6]) >> 8 & 0xFF
    rest = memoryview(unpacking(attributes & CODEC, memoryview(packed)).read(MAX_RECORD_BYTES + 1))
    found, size = [], len(rest)
    if size > MAX_RECORD_BYTES:
        raise IndexError
    while rest:
        record, rest = _message(rest)
        found.append(record)
    shift = offset - found[-1].offset  # in format 1, the inner offsets count from 0
    for record in found:
        record.offset = min(max(record.offset + shift, 0), offset)
        record.timestamp = time if attributes & LOG_APPEND_TIME else record.timestamp
    return found, size


def _message(data: memoryview) -> tuple[Record, memoryview]:
    """The first, and what follows it."""
    offset, length, _, magic, _, time = header(data)
    at, parts = _HEADER.size - 8 * (magic == 0), []
    for _ in ("key", "value"):
        size, at = int.from_bytes(data[at : at + 4], signed=True), at + 4
        parts.append(None if size < 0 else bytes(data[at : (at := at + size)]))
    if at != 12 + length or at > len(data):
        raise IndexError
    return Record(offset, time, parts[1], parts[0]), data[at:]
