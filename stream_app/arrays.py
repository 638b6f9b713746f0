"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.bool_]
Hashes = NDArray[np.uint64]
Ints = NDArray[np.int64]
