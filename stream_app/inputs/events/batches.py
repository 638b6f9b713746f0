"""Kafka's record batches: their headers, and their records unpacked within a limit."""

import logging
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import lz4.frame
from crc32c import crc32c

from korsketch import KorsketchError

from . import old_messages
from .codecs import CODEC, DAMAGE, LOG_APPEND_TIME, LZ4, unpacking
from .record import MAX_RECORD_BYTES, UNZIGZAGGED, Record, varint

log = logging.getLogger(__name__)
_HEADER = struct.Struct(">qi4xbIhiqqq6xi")
_LENGTH_ENDS, _CHECKSUM_ENDS = 12, 21  # the length and the checksum each cover what follows them
_MAGIC_AT = 16
_TRANSACTIONAL, _CONTROL = 0x10, 0x20
_PIECE_BYTES = 2**22  # a batch that unpacks to more is read in pieces
_SLICE_RECORDS, _SLICE_BYTES = 4096, 2**20  # so that a slice stays in the processor's cache
_LEAST_RECORD, _MOST_PREAMBLE = 7, 31  # bytes; the second is from a record's length to its offset


class RecordBatch(NamedTuple):
    """A message in a format from before Kafka 0.11 stands as a batch of its last offset, whatever it holds."""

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
    fetched: bytes  # it lies in these, from `start` on
    start: int

    @property
    def next_offset(self) -> int:
        return self.base_offset + self.last_offset_delta + 1

    @property
    def is_control(self) -> bool:
        return bool(self.attributes & _CONTROL)

    @property
    def is_transactional(self) -> bool:
        return bool(self.attributes & _TRANSACTIONAL)

    def after(self, skipped: int) -> memoryview:
        return memoryview(self.fetched)[self.start + skipped : self.start + _LENGTH_ENDS + self.length]

    @property
    def is_old(self) -> bool:
        return self.magic in (0, 1)

    def verify(self, where: str) -> None:
        checksum = zlib.crc32(self.after(_MAGIC_AT)) if self.is_old else crc32c(self.after(_CHECKSUM_ENDS))
        if self.magic not in (0, 1, 2) or checksum != self.checksum or self.length <= _CHECKSUM_ENDS - _LENGTH_ENDS:
            raise KorsketchError(
                f"{where} is corrupt at offset {self.base_offset}; repair the log, or copy it to a new topic"
            )


def split_batches(data: bytes) -> Iterator[RecordBatch]:
    """The whole ones. A fetch may end in the middle of one."""
    start = 0
    while start + _LENGTH_ENDS <= len(data):
        head = data[start : start + _HEADER.size].ljust(_HEADER.size, b"\0")
        header = _HEADER.unpack(head)
        end = start + _LENGTH_ENDS + max(header[1], 0)
        if end > len(data):
            return
        if header[2] in (0, 1):
            offset, length, checksum, magic, _, time = old_messages.header(head)
            header = offset, length, magic, checksum, 0, 0, time, time, -1, 1
        yield RecordBatch._make((*header, data, start))
        start = end


def slices(batches: Iterable[RecordBatch], first: int, where: str) -> Iterator[tuple[list[Record], int]]:
    """The records from the offset `first` on, some at a time, and the position after them. `where` is for messages."""
    records: list[Record] = []
    size, position = 0, first
    for batch in batches:
        for some, unpacked, position in _pieces(batch, where):
            is_whole = batch.base_offset >= first and not batch.is_old
            records += some if is_whole else [each for each in some if each.offset >= first]
            size += unpacked
            if len(records) >= _SLICE_RECORDS or size >= _SLICE_BYTES:
                yield records, max(position, first)
                records, size = [], 0
    if records:
        yield records, max(position, first)


def _pieces(batch: RecordBatch, where: str) -> Iterator[tuple[list[Record], int, int]]:
    """Its records, their bytes and the position after them: nearly always all at once."""
    batch.verify(where)
    try:
        if batch.is_old:
            yield *old_messages.records(batch.after(0)), batch.next_offset
            return
        for piece, data in _unpacked(batch):
            yield _records(piece, data), len(data), piece.next_offset
    except (*DAMAGE, IndexError):
        # Its checksum holds, so its producer wrote it so. That must not stop the reading of everyone else's.
        last = batch.next_offset - 1
        log.error("Lost input: the batch of %s that ends at offset %d is malformed; correct its producer", where, last)
        yield [Record(last, batch.base_timestamp, b"")], 0, batch.next_offset


def _records(batch: RecordBatch, data: bytes) -> list[Record]:
    """Raises IndexError where they cannot be told apart."""
    records, at, base, offset, last = [], 0, batch.base_offset, batch.base_offset, batch.next_offset - 1
    time, has_deltas = (batch.max_timestamp, 0) if batch.attributes & LOG_APPEND_TIME else (batch.base_timestamp, 1)
    small = UNZIGZAGGED
    for _ in range(batch.size):
        # A call costs more than reading a number of one byte, or a length of two.
        if (byte := data[at]) < 128:
            end, at = at + 1 + small[byte], at + 2  # past a byte of attributes
        elif (second := data[at + 1]) < 128:
            end, at = at + 2 + small[byte - 128 + 128 * second], at + 3
        else:
            length, at = varint(data, at)
            end, at = at + length, at + 1
        time_delta, at = (small[byte], at + 1) if (byte := data[at]) < 128 else varint(data, at)
        offset_delta, at = (small[byte], at + 1) if (byte := data[at]) < 128 else varint(data, at)
        if base + offset_delta > offset:  # wrong offsets must not leave their batch, or go back
            offset = base + offset_delta if base + offset_delta < last else last
        size, at = (small[byte], at + 1) if (byte := data[at]) < 128 else varint(data, at)
        key = None if size < 0 else data[at : (at := at + size)]
        if (byte := data[at]) > 127 and (second := data[at + 1]) < 128:
            size, at = small[byte - 128 + 128 * second], at + 2
        else:
            size, at = varint(data, at)
        value = None if size < 0 else data[at : (at := at + size)]
        if at >= end:
            raise IndexError
        records.append(Record(offset, time + has_deltas * time_delta, value, key, data[at:end]))
        at = end
    if at != len(data):
        raise IndexError
    return records


def _unpacked(batch: RecordBatch) -> Iterator[tuple[RecordBatch, bytes]]:
    """Each piece comes as a batch of its own."""
    codec, packed = batch.attributes & CODEC, batch.after(_HEADER.size)
    if codec == LZ4:  # the usual codec, without the cost of a file
        whole, _, ended = lz4.frame.decompress_chunk(lz4.frame.create_decompression_context(), packed, 2**20)
        if ended:
            yield batch, whole
            return
    stream = unpacking(codec, packed)
    if len(first := stream.read(_PIECE_BYTES)) < _PIECE_BYTES:
        yield batch, first
    else:
        yield from _cut(batch, first, stream)


def _cut(batch: RecordBatch, data: bytes, stream: IO[bytes]) -> Iterator[tuple[RecordBatch, bytes]]:
    """A record that is too large loses its key, value and headers, so that it alone is rejected."""
    records, size, at = list[bytes](), 0, 0
    for number in range(batch.size):
        if len(data) - at < _MOST_PREAMBLE:
            data, at = data[at:] + stream.read(_PIECE_BYTES), 0
        length, body = varint(data, at)
        offset_delta, key_at = varint(data, varint(data, body + 1)[1])
        if length < _LEAST_RECORD - 1:
            raise IndexError
        end, lacking = body + length, body + length - len(data)
        if length > MAX_RECORD_BYTES:
            emptied = data[body:key_at] + b"\1\0\0"
            records.append(bytes([2 * len(emptied)]) + emptied)
            while lacking > 0 and (passed := len(stream.read(min(lacking, _PIECE_BYTES)))):
                lacking -= passed
        else:
            records.append(data[at:end] + stream.read(lacking) if lacking > 0 else data[at:end])
        size, at = size + len(records[-1]), min(end, len(data))
        if size >= _PIECE_BYTES or len(records) >= _SLICE_RECORDS or number == batch.size - 1:
            most = batch.last_offset_delta
            last = most if number == batch.size - 1 else min(max(offset_delta, 0), most)
            yield batch._replace(size=len(records), last_offset_delta=last), b"".join(records)
            records, size = [], 0
