"""Kafka's record batches (format 2) as columns.

An object for each record, as the clients make, costs more than decoding its JSON. Here NumPy reads each
field of all the records at once. A property test holds the result equal to kafka-python's.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import codec
from crc32c import crc32c
from numpy.typing import NDArray

from korsketch.internal import Ints

from ..inputs.events.values import Values

_HEADER = struct.Struct(">qi4xbIhiqqq6xi")
_LENGTH_ENDS, _CHECKSUM_ENDS = 12, 21  # the length and the checksum each cover what follows them
_CODECS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20

# A record's whole size from its first two bytes, or 0 where its length takes more (from 8 KiB).
_first, _second = np.arange(2**16) & 255, np.arange(2**16) >> 8
_SIZES = np.select([_first < 128, _second < 128], [1 + _first // 2, 2 + (_first - 128) // 2 + 64 * _second])
_END = b"\xff\xff"  # a size of 0, at which a walk past the last record stays
_SIDE_BY_SIDE = 16  # batches from which a step of NumPy costs less than a step of Python for each


class RecordBatch(NamedTuple):
    base_offset: int
    length: int
    magic: int
    checksum: int
    attributes: int
    last_offset_delta: int
    base_timestamp: int
    max_timestamp: int
    producer: int
    size: int  # in records
    data: memoryview

    @property
    def next_offset(self) -> int:
        return self.base_offset + self.last_offset_delta + 1

    @property
    def is_control(self) -> bool:
        return bool(self.attributes & _CONTROL)

    @property
    def is_transactional(self) -> bool:
        return bool(self.attributes & _TRANSACTIONAL)

    def is_intact(self) -> bool:
        return self.magic == 2 and crc32c(self.data[_CHECKSUM_ENDS:]) == self.checksum

    def payload(self) -> bytes | memoryview:
        decode = _CODECS.get(self.attributes & _CODEC)
        return decode(bytes(self.data[_HEADER.size :])) if decode else self.data[_HEADER.size :]


def split_batches(data: bytes) -> Iterator[RecordBatch]:
    """The whole ones. A fetch may end in the middle of one."""
    view, start = memoryview(data), 0
    while start + _HEADER.size <= len(data):
        header = _HEADER.unpack_from(data, start)
        end = start + _LENGTH_ENDS + max(header[1], 0)
        if end > len(data):
            return
        yield RecordBatch._make((*header, view[start:end]))
        start = end


class Records:
    """The records of some batches, from the offset `first` on."""

    def __init__(self, batches: Sequence[RecordBatch], payloads: Sequence[bytes | memoryview], first: int = 0) -> None:
        self._data = b"".join([*payloads, _END])
        array = np.frombuffer(self._data, np.uint8)
        counts = np.array([batch.size for batch in batches], np.int64)
        at = _starts(self._data, counts, np.cumsum([0, *map(len, payloads)]))
        _, at = _varints(array, at)  # the length, and then a byte of attributes
        time_deltas, at = _varints(array, at + 1)
        offset_deltas, at = _varints(array, at)
        self.offsets = np.repeat(np.array([batch.base_offset for batch in batches], np.int64), counts) + offset_deltas
        times = [
            (batch.max_timestamp, 0) if batch.attributes & _LOG_APPEND_TIME else (batch.base_timestamp, 1)
            for batch in batches
        ]
        base_times, use_deltas = np.repeat(np.array(times, np.int64).reshape(-1, 2).T, counts, axis=1)
        skipped = np.searchsorted(self.offsets, first)
        self.offsets, self.timestamps = self.offsets[skipped:], (base_times + use_deltas * time_deltas)[skipped:]
        key_sizes, key_starts = _varints(array, at[skipped:])
        value_sizes, value_starts = _varints(array, key_starts + np.maximum(key_sizes, 0))
        self.keys = Values(self._data, key_starts, key_sizes)
        self.values = Values(self._data, value_starts, value_sizes)
        self._header_starts = value_starts + np.maximum(value_sizes, 0)

    def header(self, name: str) -> list[bytes | None]:
        """Of each record, the last header of that name."""
        data, wanted, found = self._data, name.encode(), []
        for at in self._header_starts.tolist():
            value, (count, at) = None, _varint(data, at)
            for _ in range(count):
                name_size, name_at = _varint(data, at)
                size, at = _varint(data, name_at + name_size)
                if data[name_at : name_at + name_size] == wanted:
                    value = None if size < 0 else data[at : at + size]
                at += max(size, 0)
            found.append(value)
        return found


def _starts(data: bytes, counts: Ints, edges: Ints) -> Ints:
    """Where each record begins. Each length leads to the next, so the batches are walked side by side."""
    total, longest = int(counts.sum()), int(counts.max(initial=0))
    if _SIDE_BY_SIDE * longest <= total and 0 < longest * len(counts) <= 8 * total:  # many batches, of like size
        pairs = np.ndarray(len(data) - 1, "<u2", data, strides=(1,))
        walks = [edges[:-1]]
        for _ in range(longest):
            walks.append(walks[-1] + _SIZES.take(pairs[walks[-1]]))
        table = np.array(walks).T
        if (table[np.arange(len(counts)), counts] == edges[1:]).all():
            starts: Ints = table[np.arange(longest + 1) < counts[:, None]]
            return starts
    found, at = [], 0
    for _ in range(total):
        found.append(at)
        if data[at] > 127 >= data[at + 1]:  # the usual size, without a call
            at += (data[at] >> 1) + (data[at + 1] << 6) - 62
        else:
            at = sum(_varint(data, at))
    return np.array(found, np.int64)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A zigzag integer, and where the next field begins."""
    value = shift = 0
    while data[at] > 127:
        value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
    value |= data[at] << shift
    return (value >> 1) ^ -(value & 1), at + 1


def _varints(array: NDArray[np.uint8], at: Ints) -> tuple[Ints, Ints]:
    byte = array.take(at)
    values, more, at, shift = (byte & 127).astype(np.uint64), byte > 127, at + 1, 7
    while more.any():
        byte = array.take(at, mode="clip") * more
        values |= (byte & 127).astype(np.uint64) << np.uint64(shift)
        at += more
        more, shift = byte > 127, shift + 7
    return (values >> np.uint64(1)).view(np.int64) ^ -(values & np.uint64(1)).view(np.int64), at
