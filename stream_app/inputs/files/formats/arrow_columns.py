"""Arrow's arrays as the values of JSON, and as the kernel takes them. Nothing here needs pandas."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import islice
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from pyarrow import types

from korsketch import KorsketchError
from korsketch.internal import brief

from ...paths import LOST_DIGITS, Narrow, Path, binary_json, iso_text, narrow, plain_number
from ...text_rows import Column
from ..model import File
from ..nulls import Nulls, is_null

UUIDS, INSTANTS = "UUID", "INT96"  # what a Parquet column says of itself, where Arrow's type may not
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_PER_MILLISECOND = {"ms": 1, "us": 10**3, "ns": 10**6}
_DAY = 86_400_000


def bare(array: Any) -> Any:
    """Without an extension's type, or a dictionary."""
    array = getattr(array, "storage", array)
    return array.dictionary_decode() if types.is_dictionary(array.type) else array


def is_list(kind: Any) -> bool:
    return bool(re.match("(large_|fixed_size_)?list(_view)?<", str(kind)))


def is_text_or_bytes(kind: Any) -> bool:
    return bool(re.fullmatch("(large_)?(string|binary)", str(kind)))


def children(array: Any) -> Iterator[tuple[str | None, Any]]:
    """With the name that each adds to a path. A map's entries become a list of structs."""
    if types.is_struct(array.type):
        yield from zip((each.name for each in array.type), array.flatten(), strict=True)
    elif types.is_map(array.type):
        yield None, _entries(array).flatten()
    elif is_list(array.type):
        yield None, array.flatten()


def _entries(array: Any) -> Any:
    kind = pa.list_(array.type.field(0))
    return pa.Array.from_buffers(kind, len(array), array.buffers()[:2], offset=array.offset, children=[array.values])


def _numbers(array: Any, kind: Any, more: int = 0) -> Any:
    return np.frombuffer(array.buffers()[1], kind, array.offset + len(array) + more)[array.offset :]


def bounds_of(array: Any) -> Any:
    """Of the values of text or bytes, in their buffer."""
    return _numbers(array, np.int64 if str(array.type).startswith("large") else np.int32, 1)


def _bits(array: Any, buffer: int) -> Any:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)]


class Converter:
    """For one column of a file. `marks` has UUIDS or INSTANTS by the names on the way to a value, from the column's."""

    def __init__(self, file: File, name: str, marks: Mapping[Path, str], as_events: bool) -> None:
        self._file, self._name, self._marks, self._as_events = file, name, marks, as_events
        self._nulls = Nulls(file)

    def column(self, array: Any, path: Path, within: Path = ()) -> Column:
        """The array is an event's field at `path`, and lies `within` the file's column."""

        @cache
        def values() -> list[Any]:
            found = self.values(array, path, within)
            return [self._nulls.cleared(each, path) for each in found] if self._file.nulls else found

        def some(rows: list[int]) -> Sequence[object]:
            """By slices, as `take` does not know every type."""
            return self.column(pa.concat_arrays([array.slice(row, 1) for row in rows]), path, within).values()

        return Column(values, lambda: self._for_kernel(bare(array), path, within), some)

    def values(self, array: Any, path: Path = (), within: Path = ()) -> list[Any]:
        try:
            return self._values(array, path, within)
        except (UnicodeError, KorsketchError):
            raise
        except (OverflowError, ValueError, KeyError):
            raise KorsketchError(
                f"the column {brief(self._name)} holds a value that cannot be read, such as a date outside the years "
                "1 to 9999 or a time in an unknown zone; export it as text, or leave it out"
            ) from None

    def _values(self, array: Any, path: Path, within: Path) -> list[Any]:
        kind = (array := bare(array)).type
        if types.is_struct(kind):
            parts = {
                name: self._values(each, (*path, name or ""), (*within, name or "")) for name, each in children(array)
            }
            rows = (dict(zip(parts, values, strict=True)) for values in zip(*parts.values(), strict=True))
            return [row if is_there else None for row, is_there in zip(rows, array.is_valid().to_pylist(), strict=True)]
        if types.is_map(kind):
            return self._maps(_entries(array), path, within)
        if is_list(kind):
            elements = iter(self._values(array.flatten(), path, within))
            return [None if n is None else list(islice(elements, n)) for n in array.value_lengths().to_pylist()]
        if types.is_timestamp(kind):
            return self._moments(array, path, within)
        if getattr(kind, "unit", None) == "ns":  # a time of day, or a duration
            array = array.cast(pa.time64("us") if types.is_time(kind) else pa.duration("us"), safe=False)
        found = array.cast(pa.float32()).to_pylist() if types.is_float16(kind) else array.to_pylist()
        convert = self._conversion(kind, path, within)
        return [None if each is None else convert(each) for each in found] if convert else found

    def _maps(self, entries: Any, path: Path, within: Path) -> list[Any]:
        """As structs."""
        keys, items = entries.flatten().flatten()
        names = [each.decode(errors="replace") if type(each) is bytes else str(each) for each in keys.to_pylist()]
        values, needs = self._values(items, (*path, ""), within), self._file.needs
        for name in {own[len(path)] for own in (*needs.ids, *needs.times) if own[:-1][: len(path)] == path}:
            rows = np.array([n for n, own in enumerate(names) if own == name], np.int64)
            for row, value in zip(rows, self._values(items.take(rows), (*path, name), within), strict=True):
                values[row] = value
        pairs = zip(names, values, strict=True)
        return [None if n is None else dict(islice(pairs, n)) for n in entries.value_lengths().to_pylist()]

    def _conversion(self, kind: Any, path: Path, within: Path) -> Callable[[Any], object] | None:
        if self._marks.get(within) == UUIDS and types.is_fixed_size_binary(kind):
            return lambda data: str(UUID(bytes=data))
        if types.is_date(kind):
            return lambda day: day.isoformat()
        if types.is_float16(kind) or types.is_float32(kind):
            bits = 11 if types.is_float16(kind) else 24
            return lambda number: self._float(narrow(number, bits), path)
        if types.is_decimal(kind):
            return plain_number
        if "binary" in str(kind) and self._as_events:
            return binary_json if self._file.needs.ids.get(path) else _text_or_binary
        return None

    def _float(self, number: float, path: Path) -> float:
        if isinstance(number, Narrow) and path in self._file.needs.ids:
            raise KorsketchError(
                f"an id in {brief(self._name)} is damaged: {LOST_DIGITS}; export it again as integers or text"
            )
        return float(number) if self._as_events else number

    def _is_instant(self, kind: Any, path: Path, within: Path) -> bool:
        """Spark writes an instant as INT96, and others the time on some clock. Nothing in the file says which."""
        if self._marks.get(within) != INSTANTS:
            return bool(kind.tz)
        if len(wall_clocks := self._file.needs.times.get(path, {False})) > 1:
            raise KorsketchError(
                f"only some of the streams that read {brief(self._name)} set wall_clock; set it in all"
            )
        return wall_clocks == {False}

    def _moments(self, array: Any, path: Path, within: Path) -> list[Any]:
        counts, scale = array.view(pa.int64()).to_pylist(), 1000 if array.type.unit == "ns" else 1
        # Given a zone, pyarrow imports pandas if it is there, which takes longer than a small file does.
        zone = array.type.tz if self._marks.get(within) != INSTANTS and array.type.tz != "UTC" else None
        coarse = _numbers(array, np.int64) // scale
        kind = pa.timestamp("us" if scale > 1 else array.type.unit, zone)
        buffers = [array.is_valid().buffers()[1], pa.py_buffer(coarse)]
        moments: list[datetime] = pa.Array.from_buffers(kind, len(array), buffers).to_pylist()
        if not zone and self._is_instant(array.type, path, within):
            moments = [each and each.replace(tzinfo=UTC) for each in moments]
        return [each and iso_text(each, count % scale) for each, count in zip(moments, counts, strict=True)]

    def _for_kernel(self, array: Any, path: Path, within: Path) -> object:
        if not (form := self._form(array, path, within)) or self._nulls.need_a_type(path):
            return None
        kind, data, bounds = form
        is_there = _bits(array, 0) if array.null_count else np.ones(len(array), np.uint8)
        if words := self._nulls.words(path):
            plain = array.to_pylist() if kind in ("text", "bytes") else self.values(array, path, within)
            nulls = {each for each in set(plain) if is_null(each, words)}
            is_there = is_there & np.array([each not in nulls for each in plain]) if nulls else is_there
        return kind, data, bounds, is_there.tobytes()

    def _form(self, array: Any, path: Path, within: Path) -> tuple[str, bytes, bytes] | None:
        kind = array.type
        if is_text_or_bytes(kind):
            array.validate(full=True)
            bounds, data = bounds_of(array), array.buffers()[2]
            chars = data.slice(int(bounds[0]), int(bounds[-1] - bounds[0])).to_pybytes() if data else b""
            return "text" if "string" in str(kind) else "bytes", chars, (bounds - bounds[0]).astype(np.int64).tobytes()
        if types.is_timestamp(kind) and kind.unit in _PER_MILLISECOND:
            times = _numbers(array, np.int64) // _PER_MILLISECOND[kind.unit]
            return "instant" if self._is_instant(kind, path, within) else "local", times.tobytes(), b""
        if types.is_date32(kind):
            return "date", (_numbers(array, np.int32).astype(np.int64) * _DAY).tobytes(), b""
        if types.is_integer(kind):
            wide = np.int64 if types.is_signed_integer(kind) else np.uint64
            return wide.__name__, _numbers(array, str(kind)).astype(wide).tobytes(), b""
        if types.is_float64(kind):
            return "float", _numbers(array, np.float64).tobytes(), b""
        if types.is_boolean(kind):
            return "bool", _bits(array, 1).tobytes(), b""
        if types.is_decimal128(kind) and not kind.scale:
            return "int128", _numbers(array, "V16").tobytes(), b""
        if self._marks.get(within) == UUIDS and types.is_fixed_size_binary(kind):
            return "uuid", _numbers(array, "V16").tobytes(), b""
        return self._form(array.cast(pa.binary()), path, within) if types.is_fixed_size_binary(kind) else None


def _text_or_binary(data: bytes) -> object:
    """Older writers store text as bytes."""
    try:
        return binary_json(data) if _CONTROL.search(data) else data.decode()
    except UnicodeDecodeError:
        return binary_json(data)
