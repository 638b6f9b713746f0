"""Names for the array types, and the packed form of a sketch's bits."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.bool_]
Floats = NDArray[np.float64]
Hashes = NDArray[np.uint64]
Ints = NDArray[np.int64]


def pack(bits: Bits) -> bytes:
    """Eight cells a byte, the first in the highest bit."""
    return np.packbits(bits).tobytes()


def unpack(packed: bytes | memoryview, cells: int) -> Bits:
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=cells).view(np.bool_)


def grid(packed: bytes, levels: int, buckets: int) -> Bits:
    bits = unpack(packed, levels * buckets).reshape(levels, buckets)
    bits.flags.writeable = False
    return bits
