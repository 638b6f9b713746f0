"""Kafka's compression."""

import gzip
import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, cast

import cramjam
import lz4.frame
import zstandard

CODEC, LOG_APPEND_TIME = 0x07, 0x08  # of a batch's attributes
NONE, _GZIP, _SNAPPY, LZ4, _ZSTD = range(5)
DAMAGE = (EOFError, OSError, RuntimeError, struct.error, zlib.error, zstandard.ZstdError, cramjam.DecompressionError)
_XERIAL = b"\x82SNAPPY\0"  # Java's clients write this, two versions, and then blocks behind their lengths


def unpacking(codec: int, packed: memoryview) -> IO[bytes]:
    if codec == _GZIP:
        return cast(IO[bytes], gzip.GzipFile(fileobj=io.BytesIO(packed)))
    if codec == LZ4:
        return cast(IO[bytes], lz4.frame.LZ4FrameFile(io.BytesIO(packed)))
    if codec == _ZSTD:
        return zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    if codec not in (NONE, _SNAPPY):
        raise IndexError
    if codec == NONE:
        return io.BytesIO(packed)
    return io.BytesIO(b"".join(map(_unsnapped, _snappy_blocks(packed))))


def _unsnapped(block: memoryview) -> bytes:
    if cramjam.snappy.decompress_raw_len(block) > 32 * len(block):  # snappy packs about 21 to 1 at most
        raise IndexError
    return bytes(cramjam.snappy.decompress_raw(block))


def _snappy_blocks(packed: memoryview) -> Iterator[memoryview]:
    if packed[: len(_XERIAL)] != _XERIAL:
        yield packed
        return
    at = len(_XERIAL) + 8  # some writers give the versions in little-endian
    while at < len(packed):
        start, at = at + 4, at + 4 + int.from_bytes(packed[at : at + 4])
        yield packed[start:at]
