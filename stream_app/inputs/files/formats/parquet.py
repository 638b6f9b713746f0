"""Parquet, by pyarrow, which must be there. Only the columns that are asked for are read."""

import io
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from pyarrow import ArrowException, types

from korsketch import KorsketchError
from korsketch.internal import brief

from ...paths import Path
from ...text_rows import Column, ColumnRows
from ..fields import Field, Row, read_fields
from ..headers import places_of, same_name, tell_of_namesakes
from ..model import Block, Columns, File
from ..nulls import is_null, null_words
from ..opening import spooled
from .arrow_columns import Converter, bare, bounds_of, children, is_list, is_text_or_bytes
from .parquet_batches import Batches

log = logging.getLogger(__name__)
_EXACT_BITS = {"float": 24, "halffloat": 11}


def read_parquet(file: File, stream: io.BufferedReader, columns: Columns) -> Iterator[Block]:
    if columns is not None and not columns:
        raise KorsketchError("name the ids' column with --column")
    with ExitStack() as stack, _reading():
        table = Batches(_seekable(file, stream, stack))
        yield from _whole_rows(file, table) if columns is None else _columns(file, table, columns)


@contextmanager
def _reading(file: File | None = None) -> Iterator[None]:
    """With the file, for what is read only when it is used, where nothing else would name it."""
    where = f"{file.name}: " if file else ""
    try:
        yield
    except MemoryError:
        raise KorsketchError(f"{where}a page of it does not fit in memory; export it without very long cells") from None
    except (ArrowException, OSError, UnicodeError):
        raise KorsketchError(f"{where}its Parquet data is truncated or damaged; get a whole copy") from None
    except KorsketchError as error:
        raise KorsketchError(f"{where}{error}") from None


def _seekable(file: File, stream: io.BufferedReader, stack: ExitStack) -> IO[bytes]:
    if file.name != "-" and os.path.isfile(file.name):
        own = stack.enter_context(open(file.name, "rb"))  # noqa: SIM115
        if own.read(4) == b"PAR1":
            return own
    return spooled(stream, stack)


def _whole_rows(file: File, table: Batches) -> Iterator[Block]:
    names, needs = table.schema.names, file.needs
    places = needs.places(names)
    if any(len(some) > 1 for some in places.values()):
        raise KorsketchError("two columns have one name; rename all but one")
    for each in table.schema:
        if (bits := _EXACT_BITS.get(str(each.type))) and not needs.paths:
            log.warning("%s: if %r holds ids, its floats have damaged any past 2^%d", file.name, each.name, bits)
    converters = {place: Converter(file, names[place], table.marks(place), True) for (place,) in places.values()}
    for numbers, arrays in table.read(list(converters) or [0]):
        columns: dict[Path, Column] = {}
        for path, (place,) in places.items():
            wanted = [own[len(path) :] for own in needs.paths if own[: len(path)] == path]
            for within, array in _parts(arrays[place], [()] if needs.keeps_others else wanted):
                column = converters[place].column(array, (*path, *within), within)
                columns[*path, *within] = Column._make(partial(_later, file, each) for each in column)
        yield Block(numbers, [ColumnRows(columns, len(numbers))])


def _later(file: File, read: Any, *arguments: object) -> Any:
    with _reading(file):
        return read(*arguments)


def _parts(array: Any, wanted: list[Path], within: Path = ()) -> Iterator[tuple[Path, Any]]:
    """A struct's wanted fields, each as a column of its own."""
    names = {path[0] for path in wanted if path}
    if not types.is_struct(array.type) or () in wanted or not names <= {each.name for each in array.type}:
        yield within, array
        return
    for name, child in children(array):
        if name in names:
            yield from _parts(child, [path[1:] for path in wanted if path[0] == name], (*within, name))


def _columns(file: File, table: Batches, columns: Sequence[str]) -> Iterator[Block]:
    names = table.schema.names
    (key, places), *others = (_find(names, Field(name)) for name in columns)
    tell_of_namesakes(file.name, names, key, places)
    if any(len(some) > 1 for _, some in others):
        raise KorsketchError(f"{len(others[0][1])} columns are named {columns[1]!r}; rename all but one")
    steps = _steps(Field(columns[0]), key)
    for place in places:
        if len(columns) == 1 and _is_plain(table.schema.field(place).type, steps) and not file.id_type:
            rows = _id_blocks(file, table, place, steps)
        else:
            rows = _rows(file, table, {key: place} | {name: some[0] for name, some in others})
        yield from read_fields(file, rows, columns, may_be_empty=not any(steps))


def _steps(field: Field, key: str) -> tuple[str | None, ...]:
    """Within its column. None stands for a list's elements."""
    return () if key == field.name else (*field.path[1:], *(() if field.each is None else (None, *field.each)))


def _is_plain(kind: Any, steps: Sequence[str | None]) -> bool:
    """Whether they lead through structs, and at most one list, to text, bytes or integers."""
    for step in steps:
        if step is None and is_list(kind):
            kind = kind.value_type
        elif step is not None and types.is_struct(kind) and kind.get_field_index(step) >= 0:
            kind = kind.field(step).type
        else:
            return False
    kind = kind.value_type if types.is_dictionary(kind) else kind
    return is_text_or_bytes(kind) or bool(types.is_integer(kind))


def _id_blocks(file: File, table: Batches, place: int, steps: Sequence[str | None]) -> Iterator[Row | Block]:
    """By columns, with no object for a row."""
    nulls = null_words(file)
    for _, arrays in table.read([place]):
        ids = arrays[place]
        for step in steps:
            ids = dict(children(ids))[step]
        ids = bare(ids)
        ids = ids.drop_null() if ids.null_count else ids
        ids.validate(full=True)
        if not len(ids):
            yield 0, {}, 0  # rows with no id
            continue
        if is_text_or_bytes(ids.type) and not (sizes := np.diff(bounds_of(ids))).all():
            ids = ids.filter(sizes > 0)
        yield Block(
            (), [[each for each in ids.to_pylist() if not is_null(each, nulls)] if nulls else ids], are_ids=True
        )


def _rows(file: File, table: Batches, places: dict[str, int]) -> Iterator[Row | Block]:
    converters = {key: Converter(file, key, table.marks(place), False) for key, place in places.items()}
    for numbers, arrays in table.read(list(places.values())):
        columns = [converters[key].values(arrays[place]) for key, place in places.items()]
        for number, *values in zip(numbers, *columns, strict=True):
            yield number, dict(zip(places, values, strict=True)), 32


def _find(names: list[str], field: Field) -> tuple[str, list[int]]:
    """The key under which the field looks for its column, and the columns that have that name."""
    for key in (field.name, *field.path[:1]):
        if places := places_of(names, key):
            return key, places
    nearest = sorted(names, key=lambda name: same_name(field.name) not in same_name(name))
    raise KorsketchError(f"no column is named {field.name!r}, only {brief(', '.join(nearest))}; name one of those")
