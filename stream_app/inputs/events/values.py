"""The values of many records, left where they are in one buffer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from korsketch.internal import Bits, Ints

FEW = 24  # values for which a step of Python each costs less than a step of NumPy
SHORT = 128  # bytes; so many after the last value let short values be copied out together
_PARTING = 0x1F
_UNZIGZAGGED = (np.arange(2**14) >> 1) ^ -(np.arange(2**14) & 1)


class Values:
    """Value n is `sizes[n]` bytes from `starts[n]`, or null for a size of −1. At least a byte follows each."""

    def __init__(self, data: bytes, starts: Ints, sizes: Ints) -> None:
        self.data, self.starts, self.sizes = data, starts, sizes

    @classmethod
    def of(cls, values: Sequence[bytes | None]) -> Self:
        sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
        steps = np.maximum(sizes, 0) + 8  # about as far apart as Kafka's records
        data = bytes(8).join([b"", *(value or b"" for value in values), bytes(SHORT)])
        return cls(data, np.cumsum(steps) - steps + 8, sizes)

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
        heads = windows(self.data, len(prefix), "S")
        found: Ints = rows[heads[self.starts[rows]] == prefix]
        return found

    def equal_to(self, value: bytes) -> Ints:
        """The rows of the values that are."""
        rows = self.beginning_with(value)
        found: Ints = rows[self.sizes[rows] == len(value)]
        return found

    @cached_property
    def each(self) -> list[bytes | None]:
        values: list[Any] | None = None
        if (table := self._table()) is not None and self.sizes.min() == (size := table.shape[1] - 1) > 0:
            values = np.ndarray(len(self), f"V{size}", table, strides=(size + 1,)).tolist()
        elif table is not None:
            values = self._parted(table).split(bytes([_PARTING]))[:-1]
        if values is None or len(values) != len(self):
            data, places = self.data, zip(self.starts.data, (self.starts + self.sizes).data, strict=True)
            values = [data[start:end] for start, end in places]
        for row in np.flatnonzero(self.sizes < 0).tolist():
            values[row] = None
        return values

    def texts(self) -> list[str]:
        """Null is empty, and a byte that is not UTF-8 becomes a lone surrogate."""
        if (table := self._table()) is not None:
            texts = self._parted(table).decode(errors="surrogateescape").split(chr(_PARTING))
            if not texts.pop() and len(texts) == len(self):
                return texts
        return [(value or b"").decode("utf-8", "surrogateescape") for value in self.each]

    def _table(self) -> NDArray[np.uint8] | None:
        """If the values are many and short, a row for each, which goes on for at least a byte after it."""
        if len(self) < FEW:
            return None
        width = max(int(self.sizes.max()), 0) + 1
        if width > SHORT or self.starts.max() + width > len(self.data):
            return None
        return windows(self.data, width)[self.starts].view(np.uint8).reshape(len(self), width)

    def _parted(self, table: NDArray[np.uint8]) -> bytes:
        sizes = np.maximum(self.sizes, 0).astype(np.uint8)
        table[np.arange(len(self)), sizes] = _PARTING
        if sizes.min() == table.shape[1] - 1:
            return table.tobytes()
        return table[np.arange(table.shape[1], dtype=np.uint8) <= sizes[:, None]].tobytes()

    @property
    def ends(self) -> Ints:
        return self.starts + np.maximum(self.sizes, 0)

    def are_braced(self) -> Bits:
        """Which begin with { and end with }."""
        first, last = (self.array.take(places, mode="clip") for places in (self.starts, self.ends - 1))
        return np.asarray((self.sizes > 1) & (first == ord("{")) & (last == ord("}")))

    def lines(self) -> bytearray | None:
        """A copy from the first value on, with only newlines between values, if that is quickly made."""
        if len(self) < 2:
            return None
        starts, ends = self.starts, self.ends
        lines, gaps = bytearray(memoryview(self.data)[starts[0] : ends[-1]]), starts[1:] - ends[:-1]
        # Strokes as wide as the narrowest gap paint over all the gaps at once.
        width, widest = int(gaps.min()), int(gaps.max())
        if widest > 16 * width:
            return None
        strokes = windows(lines, width)
        for painted in range(0, widest, width):
            strokes[ends[:-1] - starts[0] + np.minimum(painted, gaps - width)] = np.void(b"\n" * width)
        return lines


def windows(data: bytes | bytearray, width: int, kind: str = "V") -> NDArray[Any]:
    """Element n is the `width` bytes from n on."""
    return np.ndarray(len(data) - width + 1, f"{kind}{width}", data, strides=(1,))


def varints(array: NDArray[np.uint8], at: Ints) -> tuple[Ints, Ints]:
    """The zigzag integer at each place, as Kafka and Avro write them, and where the next field begins.

    After one of over ten bytes, that is past the array's end.
    """
    byte = array.take(at, mode="clip")
    at, longer = at + 1, byte > 127
    if not longer.any():
        return _UNZIGZAGGED.take(byte), at
    second = array.take(at, mode="clip") * longer
    if second.max() < 128:
        return _UNZIGZAGGED.take(second.astype(np.uint16) << 7 | byte & 127), at + longer
    values = (byte & 127).astype(np.uint64)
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
