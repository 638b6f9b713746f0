"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.bool_]
Hashes = NDArray[np.uint64]
Packed = NDArray[np.uint8]  # a raw sketch, eight cells a byte
Ints = NDArray[np.int64]
