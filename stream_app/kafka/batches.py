"""Kafka's record batches (format 2): their headers, and their records unpacked within a limit."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple, cast

import cramjam
import lz4.frame
import zstandard
from aiokafka.codec import snappy_decode
from crc32c import crc32c

from ..inputs.events.formats.base import MAX_RECORD_BYTES
from ..inputs.events.values import varint

_HEADER = struct.Struct(">qi4xbIhiqqq6xi")
_LENGTH_ENDS, _CHECKSUM_ENDS = 12, 21  # the length and the checksum each cover what follows them
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_NONE, _GZIP, _SNAPPY, _LZ4, _ZSTD = range(5)
_DAMAGE = (EOFError, OSError, RuntimeError, struct.error, zlib.error, zstandard.ZstdError, cramjam.DecompressionError)
PIECE_BYTES = 2**22  # a batch that unpacks to more is read in pieces
LEAST_RECORD, _MOST_PREAMBLE = 7, 21  # bytes; the second is from a record's length to its offset


class Corrupt(Exception):
    """Records that cannot be told apart, or unpacked."""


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

    @property
    def timing(self) -> tuple[int, int]:
        """The time that its records start from, and 1 if each adds its own delta."""
        return (self.max_timestamp, 0) if self.attributes & _LOG_APPEND_TIME else (self.base_timestamp, 1)

    def is_intact(self) -> bool:
        return self.magic == 2 and crc32c(self.data[_CHECKSUM_ENDS:]) == self.checksum

    def pieces(self) -> Iterator["Piece"]:
        """Its records, unpacked: nearly always all at once. Each piece comes as a batch of its own."""
        codec, packed = self.attributes & _CODEC, self.data[_HEADER.size :]
        try:
            if codec == _NONE and len(packed) <= PIECE_BYTES:
                yield self, packed
                return
            if codec == _LZ4:  # the usual codec, without the cost of a file
                whole, _, ended = lz4.frame.decompress_chunk(lz4.frame.create_decompression_context(), packed, 2**20)
                if ended:
                    yield self, whole
                    return
            stream = _unpacking(codec, packed)
            if len(first := stream.read(PIECE_BYTES)) < PIECE_BYTES:
                yield self, first
            else:
                yield from self._cut(first, stream)
        except (*_DAMAGE, IndexError):
            raise Corrupt from None

    def emptied(self) -> "Piece":
        """In its place, one record at its last offset, with no key, value or headers."""
        return self._replace(base_offset=self.next_offset - 1, last_offset_delta=0, size=1), b"\x0c\0\0\0\1\1\0"

    def _cut(self, data: bytes, stream: IO[bytes]) -> Iterator["Piece"]:
        """A record that is too large loses its key, value and headers, so that it alone is rejected."""
        records, size, at = list[bytes](), 0, 0
        for number in range(self.size):
            if len(data) - at < _MOST_PREAMBLE:
                data, at = data[at:] + stream.read(PIECE_BYTES), 0
            length, body = varint(data, at)
            offset_delta, key_at = varint(data, varint(data, body + 1)[1])
            if length < LEAST_RECORD - 1:
                raise Corrupt
            end, lacking = body + length, body + length - len(data)
            if length > MAX_RECORD_BYTES:
                emptied = data[body:key_at] + b"\1\1\0"
                records.append(bytes([2 * len(emptied)]) + emptied)
                while lacking > 0 and (passed := len(stream.read(min(lacking, PIECE_BYTES)))):
                    lacking -= passed
            else:
                records.append(data[at:end] + stream.read(lacking) if lacking > 0 else data[at:end])
            size, at = size + len(records[-1]), min(end, len(data))
            if size >= PIECE_BYTES or len(records) >= 2**14 or number == self.size - 1:
                last = self.last_offset_delta if number == self.size - 1 else offset_delta
                yield self._replace(size=len(records), last_offset_delta=last), b"".join(records)
                records, size = [], 0


Piece = tuple[RecordBatch, bytes | memoryview]


def _unpacking(codec: int, packed: memoryview) -> IO[bytes]:
    if codec == _GZIP:
        return cast(IO[bytes], gzip.GzipFile(fileobj=io.BytesIO(packed)))
    if codec == _LZ4:
        return cast(IO[bytes], lz4.frame.LZ4FrameFile(io.BytesIO(packed)))
    if codec == _ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    if codec not in (_NONE, _SNAPPY):
        raise Corrupt
    return io.BytesIO(snappy_decode(bytes(packed)) if codec else packed)  # snappy packs about 20 to 1 at most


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
