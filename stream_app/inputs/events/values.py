"""The values of many records, left where they are in one buffer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from korsketch.internal import Ints


class Values:
    """Value n is `sizes[n]` bytes from `starts[n]`, or null for a size of −1. At least a byte follows each."""

    def __init__(self, data: bytes, starts: Ints, sizes: Ints) -> None:
        self.data, self.starts, self.sizes = data, starts, sizes

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> Self:
        sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
        steps = np.maximum(sizes, 0) + 1
        return cls(b"\0".join([*(value or b"" for value in values), b""]), np.cumsum(steps) - steps, sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, row: int) -> bytes | None:
        start, size = self.starts.item(row), self.sizes.item(row)
        return None if size < 0 else self.data[start : start + size]

    @property
    def array(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.data, np.uint8)

    def take(self, rows: Ints) -> "Values":
        """Rows are in order, with none twice."""
        return self if len(rows) == len(self) else Values(self.data, self.starts[rows], self.sizes[rows])

    def after(self, skipped: Ints | int) -> "Values":
        return Values(self.data, self.starts + skipped, self.sizes - skipped)

    def first_bytes(self) -> Ints:
        """Or −1 for a value that has none."""
        return np.where(self.sizes > 0, self.array.take(self.starts, mode="clip"), np.int64(-1))

    def beginning_with(self, prefix: bytes) -> Ints:
        """The rows of the values that do."""
        rows = np.flatnonzero(self.sizes >= len(prefix))
        if not prefix or not len(rows):
            return rows
        heads = np.ndarray(len(self.data) - len(prefix) + 1, f"S{len(prefix)}", self.data, strides=(1,))
        found: Ints = rows[heads[self.starts[rows]] == prefix]
        return found

    @cached_property
    def each(self) -> list[bytes | None]:
        data, places = self.data, zip(self.starts.data, (self.starts + self.sizes).data, strict=True)
        values: list[bytes | None] = [data[start:end] for start, end in places]
        for row in np.flatnonzero(self.sizes < 0).tolist():
            values[row] = None
        return values

    def braced_lines(self) -> bytearray | None:
        """The values with newlines between them, if each begins with { and ends with }."""
        starts, ends, array = self.starts, self.starts + self.sizes, self.array
        if len(self) < 2 or self.sizes.min() < 2:
            return None
        if (array.take(starts) != ord("{")).any() or (array.take(ends - 1) != ord("}")).any():
            return None
        lines, gaps = bytearray(memoryview(self.data)[starts[0] : ends[-1]]), starts[1:] - ends[:-1]
        # Strokes as wide as the narrowest gap paint over all the gaps at once.
        width, widest = int(gaps.min()), int(gaps.max())
        if widest > 16 * width:
            return None
        strokes = np.ndarray(len(lines) - width + 1, f"V{width}", lines, strides=(1,))
        for painted in range(0, widest, width):
            strokes[ends[:-1] - starts[0] + np.minimum(painted, gaps - width)] = np.void(b"\n" * width)
        return lines


def varints(array: NDArray[np.uint8], at: Ints) -> tuple[Ints, Ints]:
    """The zigzag integer at each place, as Kafka and Avro write them, and where the next field begins.

    After one of over ten bytes, that is past the array's end.
    """
    byte = array.take(at, mode="clip")
    values, at, longer = (byte & 127).astype(np.uint64), at + 1, byte > 127
    for shift in range(7, 70, 7):
        if not longer.any():
            break
        byte = array.take(at, mode="clip") * longer
        values |= (byte & 127).astype(np.uint64) << np.uint64(shift)
        at += longer
        longer = byte > 127
    else:
        at[longer] = len(array) + 1
    return (values >> np.uint64(1)).view(np.int64) ^ -(values & np.uint64(1)).view(np.int64), at


def varint(data: bytes, at: int) -> tuple[int, int]:
    """One of them. Raises IndexError where there is none."""
    value = shift = 0
    while (byte := data[at]) > 127:
        value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
        if shift > 63:
            raise IndexError
    value = (value | byte << shift) & 0xFFFF_FFFF_FFFF_FFFF
    return (value >> 1) ^ -(value & 1), at + 1
