"""Batches of ids to hashes, with fast paths for batches of text and of integers."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import compress, islice, repeat
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_digest

from .. import kernel
from ..arrays import Bits, Hashes
from ..errors import KorsketchError
from .canonical import canonical, normalized

BATCH = 8192  # small enough for a batch's arrays to stay in the processor's cache
_NO_ID, _UNUSUAL = 0, 2  # the kernel's flags
_ARROW_TEXTS = {"string": np.int32, "large_string": np.int64, "binary": np.int32, "large_binary": np.int64}


class ArrowTexts:
    """An Arrow array of text or bytes, with no null, whose buffers the kernel can hash."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: SupportsIndex) -> object:
        return _as_list(self.array.slice(int(row), 1), "ids")[0]

    def buffers(self) -> tuple[bytes, bytes, bool]:
        """The data, the offsets as 64 bits from 0, and whether it is text."""
        array, (_, offsets, data) = self.array, self.array.buffers()
        bounds = np.frombuffer(offsets, _ARROW_TEXTS[str(array.type)], array.offset + len(array) + 1)[array.offset :]
        chars = data.slice(int(bounds[0]), int(bounds[-1] - bounds[0])).to_pybytes() if data else b""
        return chars, (bounds - bounds[0]).astype(np.int64).tobytes(), "string" in str(array.type)


Batch = list[Any] | NDArray[Any] | ArrowTexts

_POWERS_OF_TEN = 10 ** np.arange(1, 20, dtype=np.uint64)
_FOUR_DIGITS = np.array([b"%04d" % n for n in range(10_000)]).view(np.uint32)


def batches(values: Iterable[object], name: str = "ids") -> Iterator[Batch]:
    if isinstance(values, str | bytes | bytearray) or not isinstance(values, Iterable):
        raise KorsketchError(f"{name} must be an iterable, not one {type(values).__name__}; put it in a list")
    if getattr(values, "ndim", 1) != 1:
        raise KorsketchError(f"{name} must have one dimension; pass a single column")
    if isinstance(getattr(values, "dtype", None), np.dtype) and not hasattr(values, "harden_mask"):
        values = np.asarray(values)
    if hasattr(values, "null_count") and hasattr(values, "slice"):
        yield from _column_batches(values, name)
    elif hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):  # pandas, over Arrow
        yield from _column_batches(getattr(values, "array", values).__arrow_array__(), name)  # type: ignore[union-attr]
    elif type(values) in (list, np.ndarray):
        whole: Any = values
        for start in range(0, len(whole), BATCH):
            yield whole[start : start + BATCH]
    else:
        rest = iter(values)
        while batch := list(islice(rest, BATCH)):
            yield batch


def _column_batches(column: Any, name: str) -> Iterator[Batch]:
    """A column of pyarrow or Polars, neither of which is imported."""
    if hasattr(column, "columns"):
        raise KorsketchError(f"{name} must have one dimension; pass a single column")
    kind = str(column.type if hasattr(column, "to_pylist") else column.dtype).lower()
    narrow = re.search(r"(?:^|values[=:] ?)(float32|float16|halffloat|float)\b", kind)
    for start in range(0, len(column), BATCH):
        part = column.slice(start, BATCH)
        part = part.combine_chunks() if hasattr(part, "combine_chunks") else part
        if hasattr(part, "buffers") and not part.null_count and re.fullmatch("u?int[0-9]+", kind):
            # to_numpy would import pandas.
            yield np.frombuffer(part.buffers()[1], kind, part.offset + len(part))[part.offset :]
        elif hasattr(part, "buffers") and not part.null_count and kind in _ARROW_TEXTS and kernel.get():
            yield ArrowTexts(part)
        elif narrow:  # Python's floats would hide that it has lost digits
            yield np.array(_as_list(part, name), np.float32 if narrow[1] in ("float", "float32") else np.float16)
        else:
            yield _as_list(part, name)


def _as_list(column: Any, name: str) -> list[Any]:
    try:
        return list(column.to_pylist() if hasattr(column, "to_pylist") else column.to_list())
    except (OverflowError, ValueError):
        raise KorsketchError(f"{name} holds times or damaged text; convert it to text or integers") from None


def hash_batch(ids: Batch, seed: int, steps: tuple[str, ...], keep: Bits | None = None) -> tuple[Hashes, Bits | None]:
    """The hash of each value, and which values are ids at all (None when all are).

    Values that `keep` leaves out are checked like the rest, so that an error never depends on a coin.
    """
    if isinstance(ids, np.ndarray) and ids.dtype.kind not in "iu":
        # tolist() would turn times into integers, and widen floats that have already lost digits.
        ids = ids.tolist() if ids.dtype.kind in "OSTU" else list(ids)
    if isinstance(ids, ArrowTexts) or kernel.get():
        hashes, present = _by_the_kernel(ids, seed, steps)
        return (
            (hashes, present) if keep is None else (hashes.compress(keep), None if present is None else present[keep])
        )
    if isinstance(ids, list) and ids and type(ids[0]) is int and set(map(type, ids)) == {int}:
        with suppress(OverflowError):
            ids = np.array(ids, np.int64)
    if isinstance(ids, np.ndarray) and "sha256" in steps:
        ids = list(map(str, ids.tolist()))
    if isinstance(ids, np.ndarray):
        return _hash_integers(ids if keep is None else ids.compress(keep), seed), None
    try:
        keys = list(map(str.encode, normalized(ids, steps)))
    except (TypeError, AttributeError, UnicodeEncodeError):
        keys = [canonical(value, steps) for value in ids]
    keys = keys if keep is None else list(compress(keys, keep.tobytes()))
    present = None if all(keys) else np.fromiter(map(bool, keys), np.bool_, len(keys))
    return hash_keys(keys, seed), present


def _by_the_kernel(ids: Batch, seed: int, steps: tuple[str, ...]) -> tuple[Hashes, Bits | None]:
    if isinstance(ids, ArrowTexts):
        found = kernel.get().hash_texts(*ids.buffers(), seed, steps)
    elif isinstance(ids, np.ndarray):
        is_signed = ids.dtype.kind == "i"
        found = kernel.get().hash_integers(
            ids.astype(np.int64 if is_signed else np.uint64).tobytes(), is_signed, seed, steps
        )
    else:
        found = kernel.get().hash_list(ids, seed, steps)
    hashes, flags = np.frombuffer(found[0], np.uint64), np.frombuffer(found[1], np.uint8)
    if len(rows := np.flatnonzero(flags == _UNUSUAL)):
        values = _as_list(ids.array, "ids") if isinstance(ids, ArrowTexts) else ids
        keys, hashes, flags = [canonical(values[row], steps) for row in rows.tolist()], hashes.copy(), flags.copy()
        hashes[rows], flags[rows] = hash_keys(keys, seed), list(map(bool, keys))
    return hashes, None if flags.all() else flags != _NO_ID


def hash_keys(keys: Iterable[bytes], seed: int) -> Hashes:
    """XXH3-64 of canonical bytes."""
    digests = map(xxh3_64_digest, keys, repeat(seed)) if seed else map(xxh3_64_digest, keys)
    return np.frombuffer(b"".join(digests), ">u8").astype(np.uint64)


def _hash_integers(values: NDArray[Any], seed: int) -> Hashes:
    """Writes the decimal digits with array arithmetic, since `str` on each costs more than its hash."""
    if not len(values) or values.min() < 0:
        return hash_keys([b"%d" % value for value in values.tolist()], seed)
    rest = values.astype(np.uint64)
    shortest, longest = len(str(rest.min())), len(str(rest.max()))
    lengths = np.full(len(rest), shortest, np.uint8)
    for power in _POWERS_OF_TEN[shortest - 1 : longest - 1]:
        lengths += rest >= power
    groups = np.empty((len(rest), -(-longest // 4)), np.uint32)
    for column in reversed(range(groups.shape[1])):
        higher = rest // np.uint64(10_000)
        groups[:, column] = _FOUR_DIGITS.take((rest - higher * np.uint64(10_000)).view(np.int64))
        rest = higher
    hashes = np.empty(len(values), np.uint64)
    for length in range(shortest, longest + 1):
        rows = np.flatnonzero(lengths == length)
        digits = groups.take(rows, axis=0).view(np.uint8)[:, -length:].view(f"S{length}")
        hashes[rows] = hash_keys(digits.ravel().tolist(), seed)
    return hashes
