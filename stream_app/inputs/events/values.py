"""The values of many records, left where they are in one buffer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from korsketch.internal import Ints


class Values:
    """Value n is `sizes[n]` bytes from `starts[n]`, or null for a size of −1. At least a byte parts any two."""

    def __init__(self, data: bytes, starts: Ints, sizes: Ints) -> None:
        self._data, self._starts, self._sizes = data, starts, sizes

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> Self:
        sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
        steps = np.maximum(sizes, 0) + 1
        return cls(b"\0".join(value or b"" for value in values), np.cumsum(steps) - steps, sizes)

    def __len__(self) -> int:
        return len(self._sizes)

    def __getitem__(self, row: int) -> bytes | None:
        start, size = self._starts.item(row), self._sizes.item(row)
        return None if size < 0 else self._data[start : start + size]

    @cached_property
    def each(self) -> list[bytes | None]:
        data, places = self._data, zip(self._starts.data, (self._starts + self._sizes).data, strict=True)
        values: list[bytes | None] = [data[start:end] for start, end in places]
        for row in np.flatnonzero(self._sizes < 0).tolist():
            values[row] = None
        return values

    def braced_lines(self) -> bytearray | None:
        """The values with newlines between them, if each begins with { and ends with }."""
        starts, ends, array = self._starts, self._starts + self._sizes, np.frombuffer(self._data, np.uint8)
        if len(self) < 2 or self._sizes.min() < 2:
            return None
        if (array.take(starts) != ord("{")).any() or (array.take(ends - 1) != ord("}")).any():
            return None
        lines, gaps = bytearray(memoryview(self._data)[starts[0] : ends[-1]]), starts[1:] - ends[:-1]
        # Strokes as wide as the narrowest gap paint over all the gaps at once.
        width, widest = int(gaps.min()), int(gaps.max())
        if widest > 16 * width:
            return None
        strokes = np.ndarray(len(lines) - width + 1, f"V{width}", lines, strides=(1,))
        for painted in range(0, widest, width):
            strokes[ends[:-1] - starts[0] + np.minimum(painted, gaps - width)] = np.void(b"\n" * width)
        return lines
