"""Parquet, by pyarrow. Only the columns that are asked for are read."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import brief

from ...paths import plain_value
from ..cells import null_words
from ..fields import Field, Row, is_null, read_fields
from ..headers import places_of, same_name, tell_of_namesakes
from ..model import Block, Columns, File
from ..opening import spooled

log = logging.getLogger(__name__)
_EXACT_BITS = {"float": 24, "halffloat": 11}
_ID_TYPE = re.compile("u?int[0-9]+|(large_)?(string|binary)")
_BATCH_ROWS = 2**15


def read_parquet(file: File, stream: io.BufferedReader, columns: Columns) -> Iterator[Block]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise KorsketchError('Parquet needs an extra; in the clone, run pip install ".[parquet]"') from None
    if columns is not None and not columns:
        raise KorsketchError("name the ids' column with --column")
    with ExitStack() as stack:
        try:
            # Buffering ahead would hold the whole column.
            table = parquet.ParquetFile(spooled(stream, stack), page_checksum_verification=True, pre_buffer=False)
            yield from _whole_rows(file, table) if columns is None else _columns(file, table, columns)
        except (ArrowException, OSError, UnicodeError):
            raise KorsketchError("its Parquet data is truncated or damaged; get a whole copy") from None


def _whole_rows(file: File, table: Any) -> Iterator[Block]:
    names = table.schema_arrow.names
    if len(set(names)) < len(names):
        raise KorsketchError("two columns have one name; rename all but one")
    only = None if file.fields is None else [name for name in names if name in file.fields] or names[:1]
    names = only or names
    for name in names:
        if bits := _EXACT_BITS.get(str(table.schema_arrow.field(name).type)):
            log.warning("%s: if %r holds ids, its floats have damaged any past 2^%d", file.name, name, bits)
    rows = (
        (number, dict(zip(names, map(plain_value, values), strict=True)), 64)
        for number, values in _rows(table, only, lambda batch: map(batch.column, names), names)
    )
    return read_fields(file, rows, None)


def _columns(file: File, table: Any, columns: Sequence[str]) -> Iterator[Block]:
    names = table.schema_arrow.names
    (key, places), *others = (_find(names, Field(name)) for name in columns)
    tell_of_namesakes(file.name, names, key, places)
    if any(len(some) > 1 for _, some in others):
        raise KorsketchError(f"{len(others[0][1])} columns are named {columns[1]!r}; rename all but one")
    keys, field = [key, *(name for name, _ in others)], Field(columns[0])
    for place in places:
        chosen = [place, *(some[0] for _, some in others)]
        types = [table.schema_arrow.field(each).type for each in chosen]
        steps = () if key == field.name else (*field.path[1:], *(field.each or ()))
        bits = _EXACT_BITS.get(str(_leaf(types[0], steps)))

        def picked(batch: Any, chosen: list[int] = chosen) -> list[Any]:
            """A name may stand for several columns, which come in their order."""
            return [
                batch.column(batch.schema.get_all_field_indices(names[n])[names[:n].count(names[n])]) for n in chosen
            ]

        if len(columns) == 1 and _is_plain(types[0], field, key) and not file.id_type:
            yield from read_fields(
                file, _id_blocks(file, table, key, names[place], picked, field), columns, may_be_empty=not steps
            )
            continue
        has_maps = any("map<" in str(each) for each in types)
        rows: Iterator[Row] = (
            (number, dict(zip(keys, map(_with_dicts, values) if has_maps else values, strict=True)), 32)
            for number, values in _rows(table, list({names[n]: n for n in chosen}), picked, keys)
        )
        for block in read_fields(file, rows, columns, may_be_empty=not steps):
            for number, value in zip(block.lines, block.columns[0], strict=True) if bits else ():
                if bits and value is not None and not isinstance(value, list) and abs(float(value)) > 2**bits:
                    raise KorsketchError(
                        f"line {number}: the id is damaged: it is a narrow float past 2^{bits}, which has lost "
                        "digits; export the column again as integers or text"
                    )
            yield block


def _is_plain(kind: Any, field: Field, key: str) -> bool:
    """Whether the path leads through structs, and at most one list, to text, bytes or integers."""
    for step in _steps(field, key):
        if step is None and re.match("(large_)?list<", str(kind)):
            kind = kind.value_type
        elif step is not None and str(kind).startswith("struct<") and kind.get_field_index(step) >= 0:
            kind = kind.field(step).type
        else:
            return False
    return bool(_ID_TYPE.fullmatch(str(kind.value_type if str(kind).startswith("dictionary<") else kind)))


def _steps(field: Field, key: str) -> tuple[str | None, ...]:
    """Within its column. None stands for a list's elements."""
    return () if key == field.name else (*field.path[1:], *(() if field.each is None else (None, *field.each)))


def _id_blocks(file: File, table: Any, key: str, name: str, pick: Any, field: Field) -> Iterator[Row | Block]:
    """By columns, with no object for a row."""
    nulls = null_words(file)
    for batch in table.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
        (ids,) = pick(batch)
        for step in _steps(field, key):
            ids = ids.flatten() if step is None else ids.flatten()[ids.type.get_field_index(step)]
        ids = ids.dictionary_decode() if hasattr(ids, "dictionary_decode") else ids
        ids = ids.drop_null() if ids.null_count else ids
        ids.validate(full=True)
        if not len(ids):
            yield 0, {}, 0  # rows with no id
            continue
        if "int" not in str(ids.type):
            width = np.int64 if str(ids.type).startswith("large") else np.int32
            sizes = np.diff(np.frombuffer(ids.buffers()[1], width, ids.offset + len(ids) + 1)[ids.offset :])
            ids = ids if sizes.all() else ids.filter(sizes > 0)
        yield Block(
            (), [[each for each in ids.to_pylist() if not is_null(each, nulls)] if nulls else ids], are_ids=True
        )


def _find(names: list[str], field: Field) -> tuple[str, list[int]]:
    """The key under which the field looks for its column, and the columns that have that name."""
    for key in (field.name, *field.path[:1]):
        if places := places_of(names, key):
            return key, places
    nearest = sorted(names, key=lambda name: same_name(field.name) not in same_name(name))
    raise KorsketchError(f"no column is named {field.name!r}, only {brief(', '.join(nearest))}; name one of those")


def _rows(table: Any, names: list[str] | None, pick: Any, labels: list[str]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    number = 1
    for batch in table.iter_batches(4096, columns=names):
        columns = []
        for label, column in zip(labels, pick(batch), strict=True):
            try:
                columns.append(column.to_pylist())
            except UnicodeError:
                raise
            except (OverflowError, ValueError, KeyError):
                raise KorsketchError(
                    f"the column {brief(label)} holds a value that cannot be read, such as a date outside the years "
                    "1 to 9999 or a time in an unknown zone; export it as text, or leave it out"
                ) from None
        yield from enumerate(zip(*columns, strict=True), number)
        number += len(batch)


def _leaf(kind: Any, steps: Sequence[str]) -> Any:
    """The type at the end of a path."""
    if hasattr(kind, "item_type"):
        return _leaf(kind.item_type, steps[1:])
    if hasattr(kind, "value_type"):  # a list, or a dictionary of repeated values
        return _leaf(kind.value_type, steps)
    if steps and hasattr(kind, "get_field_index") and (place := kind.get_field_index(steps[0])) >= 0:
        return _leaf(kind.field(place).type, steps[1:])
    return kind


def _with_dicts(value: object) -> object:
    """pyarrow gives a map as a list of pairs."""
    if isinstance(value, dict):
        return {name: _with_dicts(each) for name, each in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], tuple):
        return {str(name): _with_dicts(each) for name, each in value}
    return list(map(_with_dicts, value)) if isinstance(value, list) else value
