"""The columns that a file's path gives, as in Hive's `day=2026-03-02/env=test/part-0.parquet`."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

from ..text_rows import ColumnRows, put, text_column
from .fields import Field, read_fields
from .headers import places_of, same_name
from .model import Block, Columns, File
from .needs import Needs
from .nulls import Nulls

_NULL = "__HIVE_DEFAULT_PARTITION__"


def with_partitions(file: File, columns: Columns, read: Callable[[File, Columns], Iterator[Block]]) -> Iterator[Block]:
    """A column of the file's own comes first."""
    pairs = (folder.partition("=") for folder in PurePath(os.path.normpath(file.name)).parent.parts)
    values = {unquote(name): "" if value == _NULL else unquote(value) for name, sign, value in pairs if name and sign}
    if columns is None and values:
        return _extended(file, values, read(file, None))
    if columns and any(places_of(list(values), name) for name in columns):
        paths = [Field(name).path for name in columns]
        file = replace(file, needs=Needs(sorted(paths), False, {paths[0]: file.id_type}))
        blocks = _extended(file, values, read(file, None))
        rows = ((line, row, 32) for block in blocks for line, row in zip(block.lines, block.columns[0], strict=True))
        return read_fields(file, rows, columns, may_be_empty=True)
    return read(file, columns)


def _extended(file: File, values: dict[str, str], blocks: Iterator[Block]) -> Iterator[Block]:
    texts, nulls = list(values.values()), Nulls(file)
    fields = {path: texts[some[-1]] for path, some in file.needs.places(list(values)).items()}
    fields = {path: text if nulls.cleared(text, path) else "" for path, text in fields.items()}
    for block in blocks:
        rows: Any = block.columns[0]
        if isinstance(rows, ColumnRows):
            own = {same_name(path[0]) for path in rows.columns}
            lacking = (path for path in fields if same_name(path[0]) not in own)
            rows.columns |= {path: text_column([fields[path]] * len(rows)) for path in lacking}
        else:
            for row in rows:
                for path in [path for path in fields if path[0] not in row]:
                    put(row, path, fields[path] or None)
        yield block
