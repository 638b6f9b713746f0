"""Whole numbers that lie close together, in as few bits as hold them all."""

import numpy as np

from ..arrays import Ints
from ..errors import KorsketchError

_HEAD = 9  # bytes: the least number, and how many bits each takes above that
_MOST_BITS = 40


def pack(numbers: Ints) -> bytes:
    least = int(numbers.min())
    width = max((int(numbers.max()) - least).bit_length(), 1)
    bits = np.unpackbits((numbers.ravel() - least).astype(">u8").view(np.uint8)).reshape(-1, 64)[:, -width:]
    return least.to_bytes(8, signed=True) + bytes([width]) + np.packbits(bits).tobytes()


def packed_size(count: int, width: int) -> int:
    return _HEAD + (count * width + 7) // 8


def unpack(packed: bytes, count: int) -> Ints:
    least, width = int.from_bytes(packed[:8], signed=True), int.from_bytes(packed[8:_HEAD])
    if not (1 <= width <= _MOST_BITS and abs(least) < 2**_MOST_BITS and len(packed) == packed_size(count, width)):
        raise KorsketchError(f"its {len(packed):,} bytes are not {count:,} packed counters")
    bits = np.zeros((count, 64), np.uint8)
    bits[:, -width:] = np.unpackbits(np.frombuffer(packed, np.uint8, offset=_HEAD), count=count * width).reshape(
        -1, width
    )
    return np.packbits(bits).view(">u8").astype(np.int64) + least
