"""A Parquet file's rows, some at a time, in bounded memory. A small file can stand for terabytes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import numpy as np
from pyarrow import parquet, types

from korsketch import KorsketchError
from korsketch.internal import brief

from ...events.record import varint
from ...paths import Path
from ..text import MAX_LINE
from .arrow_columns import INSTANTS, UUIDS, bounds_of, children, is_list, is_text_or_bytes

_BATCH_ROWS, _BATCH_BYTES = 2**15, 2**24
_FEW_ROWS = 128  # where a value may be far longer than what is stored of it
_MAX_DICTIONARY = 2**27  # bytes; pyarrow holds four copies of it
_LONG = 2**10  # bytes of a dictionary's value
_MAX_REPEATED, _REPEATED_A_ROW = 2**26, 2**13  # bytes, of such values


class Batches:
    def __init__(self, source: IO[bytes]) -> None:
        self._source = source
        self._metadata: Any = None
        self._table = self._opened()
        self._metadata, self.schema = self._table.metadata, self._table.schema_arrow
        # Parquet stores the leaves of the columns' types, in their order.
        numbers = iter(range(self._metadata.num_columns))
        paths = [list(_leaf_paths(each.type)) for each in self.schema]
        self._leaves = [dict(zip(islice(numbers, len(some)), some, strict=False)) for some in paths]
        self._repeated = 0

    def _opened(self, dictionaries: Sequence[str] = ()) -> Any:
        """Buffering ahead would hold a whole column. INT96 in nanoseconds would wrap around after the year 2262."""
        return parquet.ParquetFile(
            self._source,
            metadata=self._metadata,
            read_dictionary=list(dictionaries),
            page_checksum_verification=True,
            pre_buffer=False,
            buffer_size=2**20,
            coerce_int96_timestamp_unit="us",
        )

    def marks(self, place: int) -> dict[Path, str]:
        """As a Converter takes them."""
        leaves = ((path, self._table.schema.column(leaf)) for leaf, path in self._leaves[place].items())
        return {
            path: mark
            for path, leaf in leaves
            for mark in {leaf.physical_type, leaf.logical_type.type} & {UUIDS, INSTANTS}
        }

    def read(self, places: Sequence[int]) -> Iterator[tuple[range, dict[int, Any]]]:
        """The rows' numbers, and the arrays of the columns at these places."""
        places, first = sorted(set(places)), 1
        leaves = [leaf for place in places for leaf in self._leaves[place]]
        for group in range(self._metadata.num_row_groups):
            if not self._metadata.row_group(group).num_rows:
                continue
            size, dictionaries = self._plan(group, leaves)
            table = self._opened(dictionaries) if dictionaries else self._table
            for batch in table.reader.iter_batches(size, [group], column_indices=leaves, use_threads=False):
                self._repeated -= _REPEATED_A_ROW * len(batch)
                for name, array in zip(batch.schema.names, batch.columns, strict=True):
                    self._check(name, array)
                self._repeated = max(self._repeated, 0)
                yield range(first, first + len(batch)), dict(zip(places, batch.columns, strict=True))
                first += len(batch)

    def _plan(self, group: int, leaves: list[int]) -> tuple[int, list[str]]:
        """How many rows to take at once, and the leaves whose values must stay in their dictionaries until checked."""
        rows, size, dictionaries, most = self._metadata.row_group(group).num_rows, 0, [], _BATCH_ROWS
        # Opening the columns raises for damaged metadata, where a look at it would abort the process.
        next(iter(self._table.reader.iter_batches(0, [group], column_indices=leaves, use_threads=False)), None)
        for leaf in leaves:
            chunk = self._metadata.row_group(group).column(leaf)
            name, stored, count = chunk.path_in_schema, chunk.total_uncompressed_size, chunk.num_values
            size += stored + 8 * count
            if stored > 5 * MAX_LINE * max(count, 1) or count > MAX_LINE * rows:
                raise _too_long(name)
            if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
                size += self._table.schema.column(leaf).length * count
            elif "DELTA_BYTE_ARRAY" in chunk.encodings:
                most = _FEW_ROWS
            elif chunk.physical_type == "BYTE_ARRAY" and any("DICTIONARY" in each for each in chunk.encodings):
                if stored > _MAX_DICTIONARY and self._dictionary_bytes(chunk) > _MAX_DICTIONARY:
                    raise KorsketchError(
                        f"the column {brief(name)} has a dictionary of over {_MAX_DICTIONARY >> 20} MiB; export it "
                        f"without cells of over {MAX_LINE:,} characters, or in smaller row groups"
                    )
                longest = self._longest(group, leaf, name) if stored * count > _MAX_REPEATED else 0
                if longest > _LONG:
                    dictionaries.append(name)
                size += min(longest, _LONG) * count
        return max(1, min(most, _BATCH_BYTES * rows // max(size, 1))), dictionaries

    def _dictionary_bytes(self, chunk: Any) -> int:
        """It is the chunk's first page, whose header begins with its type and its size, in Thrift's compact form."""
        self._source.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
        header = self._source.read(8)
        with suppress(IndexError):
            return varint(header, 3)[0] if header.startswith(b"\x15\x04\x15") else 0
        return 0

    def _longest(self, group: int, leaf: int, name: str) -> int:
        """A first row comes with the whole dictionary."""
        reader = self._opened([name]).reader
        batch = next(iter(reader.iter_batches(1, [group], column_indices=[leaf], use_threads=False)))
        found = (getattr(each, "dictionary", each) for each in _leaf_arrays(batch.column(0)))
        return max((_checked_sizes(name, each).max(initial=0) for each in found), default=0)

    def _check(self, name: str, array: Any) -> None:
        for leaf in _leaf_arrays(array):
            sizes = _checked_sizes(name, getattr(leaf, "dictionary", leaf))
            if types.is_dictionary(leaf.type) and sizes.max(initial=0) > _LONG:
                leaf.validate(full=True)
                uses = np.bincount(leaf.indices.drop_null().to_pylist() or [0], minlength=len(sizes))
                self._repeated += int(sizes @ np.maximum(uses - 1, 0))
                if self._repeated > _MAX_REPEATED:
                    raise KorsketchError(
                        f"the column {brief(name)} repeats long values, to over {_MAX_REPEATED >> 20} MiB and "
                        f"{_REPEATED_A_ROW >> 10} KiB a row; export it without them"
                    )


def _too_long(name: str) -> KorsketchError:
    return KorsketchError(
        f"a cell of the column {brief(name)} has over {MAX_LINE:,} characters or elements; export it without such cells"
    )


def _checked_sizes(name: str, array: Any) -> Any:
    """Of values of text or bytes."""
    if str(array.type).endswith("_view"):
        array = array.cast("large_" + str(array.type).removesuffix("_view"))
    if not is_text_or_bytes(array.type) or not len(array):
        return np.zeros(0, np.int64)
    sizes = np.diff(bounds_of(array)).astype(np.int64)
    for row in np.flatnonzero(sizes > MAX_LINE).tolist():
        if sizes[row] > 4 * MAX_LINE or len(array[row].as_py()) > MAX_LINE:
            raise _too_long(name)
    return sizes


def _leaf_arrays(array: Any) -> Iterator[Any]:
    array = getattr(array, "storage", array)
    if not types.is_nested(array.type):
        yield array
    for _, child in children(array):
        yield from _leaf_arrays(child)


def _leaf_paths(kind: Any, path: Path = ()) -> Iterator[Path]:
    kind = getattr(kind, "storage_type", kind)
    if types.is_struct(kind):
        for each in kind:
            yield from _leaf_paths(each.type, (*path, each.name))
    elif types.is_map(kind):
        yield from _leaf_paths(kind.key_type, (*path, ""))
        yield from _leaf_paths(kind.item_type, path)
    elif is_list(kind):
        yield from _leaf_paths(kind.value_type, path)
    else:
        yield path
