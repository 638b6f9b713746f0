"""The one reader of `sketch`, `send` and tables of weights."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

import msgspec

from korsketch import KorsketchError

from ..paths import dig, plain_value, split_path
from .cells import Cells
from .delimited import SAMPLE_LINES, SEPARATORS, find_column, read_table, same_name
from .opening import File, head, open_unpacked, spooled
from .text import CodePage, read_lines

FORMATS = ("csv", "tsv", "jsonl", "list", "parquet")
LIST_COLUMN = "id"
Rows = Iterator[tuple[int, dict[str, Any]]]


def read_rows(file: File, columns: Sequence[str] | None = None) -> Rows:
    """Each row's line number and its values, by name: of `columns`, the ids' first, or of all for None.

    No columns at all asks for a plain list, whose lines come under `LIST_COLUMN`.
    """
    try:
        with open_unpacked(file.name) as stream:
            if file.format == "parquet" or (file.format is None and head(stream).startswith(b"PAR1\x15")):
                yield from _parquet_rows(file, stream, columns)
                return
            lines = read_lines(stream, file.encoding)
            sample = list(islice(lines, SAMPLE_LINES))
            kind = file.format or _format_of(file.name, sample, columns)
            if columns is not None and bool(columns) == (kind == "list"):
                raise _wrong_columns(kind)
            reader = {"jsonl": _json_rows, "list": _list_rows}.get(kind, _table_rows)
            yield from reader(file, chain(sample, lines), columns)
    except KorsketchError as error:
        raise KorsketchError(f"{file.name}: {error}") from None


def _wrong_columns(kind: str) -> KorsketchError:
    if kind == "list":
        return KorsketchError("a plain list has no columns; leave out --column")
    return KorsketchError("name the ids' column with --column, or pass --format list if each line is one id")


def _format_of(name: str, sample: list[str], columns: Sequence[str] | None) -> str:
    filled = [line.strip() for line in sample if line.strip()]
    if filled and re.match(r'\{\s*("|\}|$)', filled[0]):
        return "jsonl"
    if filled and re.match(r'\[\s*([{"]|$)', filled[0]):
        raise KorsketchError("it is one JSON array; put one object on each line, as jq -c '.[]' does")
    if re.search(r"\.(jsonl|ndjson)(\.gz)?$", name, re.I):
        return "jsonl"
    separated = any(sum(mark in line for line in filled) > len(filled) / 2 for mark in SEPARATORS)
    return "csv" if columns or separated or re.search(r"\.[ct]sv(\.gz|\.zip)?$", name, re.I) else "list"


def _list_rows(file: File, lines: Iterator[str], columns: Sequence[str] | None) -> Rows:
    cells = Cells(file, LIST_COLUMN)
    for number, line in enumerate(lines, 1):
        if line.strip():
            yield number, cells.read(number, [LIST_COLUMN], [line.removesuffix("\n")])


def _table_rows(file: File, lines: Iterator[str], columns: Sequence[str] | None) -> Rows:
    first = list(islice(lines, SAMPLE_LINES))
    wanted = [_as_saved(name, first) for name in columns or ()]
    header, rows = read_table(chain(first, lines), wanted)
    if columns is None:
        header = [CodePage(file.name).repair(name, 1).strip() for name in header]
        wanted = list(filter(None, header))
    cells = Cells(file, columns[0] if columns else None)
    places = [find_column(header, name) for name in wanted]
    for number, row in rows:
        yield number, cells.read(number, columns or wanted, [row[place] for place in places])


def _as_saved(name: str, lines: list[str]) -> str:
    """A column's name, as the file's code page may have spelled it."""
    saved = name.encode("cp1252", "replace").decode("utf-8", "surrogateescape")
    return saved if any(same_name(saved) in line.casefold() for line in lines) else name


def _json_rows(file: File, lines: Iterator[str], columns: Sequence[str] | None) -> Rows:
    code_page, unseen, any_rows = CodePage(file.name), set(columns or ()), False
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        text = code_page.repair(line, number)
        try:
            row = _json_object(text)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            raise KorsketchError(f"line {number} is not one JSON object; put one whole object on each line") from None
        if columns is not None:
            row = {name: _member(row, name) for name in columns}
            unseen, any_rows = {name for name in unseen if row[name] is None}, True
        yield number, _without_nulls(file, row)
    if unseen and any_rows:
        raise KorsketchError(f"no line has a value in the field {min(unseen)!r}; check its name")


def _json_object(text: str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except msgspec.DecodeError:  # Python's own json writes NaN for a gap, which is no JSON
        without_nan = json.dumps(json.loads(text, parse_constant=lambda _: None))
        return msgspec.json.decode(without_nan, type=dict[str, Any])


def _member(row: dict[str, Any], name: str) -> object:
    value = row[name] if name in row else dig(row, split_path(name))
    if value is None:
        return next((value for key, value in row.items() if same_name(key) == same_name(name)), None)
    return value


def _without_nulls(file: File, row: dict[str, Any]) -> dict[str, Any]:
    return {name: None if value in file.nulls else value for name, value in row.items()} if file.nulls else row


def _parquet_rows(file: File, stream: io.BufferedReader, columns: Sequence[str] | None) -> Rows:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise KorsketchError('Parquet needs an extra; in the clone, run pip install ".[parquet]"') from None
    if columns is not None and not columns:
        raise KorsketchError("name the ids' column with --column")
    with ExitStack() as stack:
        try:
            table = parquet.ParquetFile(spooled(stream, stack))
            names = table.schema_arrow.names
            places = {name: names[find_column(names, name)] for name in columns or names}
            batches = table.iter_batches(8192, columns=list(places.values()))
            for number, row in enumerate(chain.from_iterable(batch.to_pylist() for batch in batches), 1):
                yield number, _without_nulls(file, {name: plain_value(row[at]) for name, at in places.items()})
        except (ArrowException, OSError):
            raise KorsketchError("its Parquet data is truncated or damaged; get a whole copy") from None
