"""The one reader of `sketch`, `count`, `send` and tables of weights: it finds a file's format."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from korsketch import KorsketchError

from .formats.delimited import SEPARATORS, read_delimited
from .formats.json_rows import ABOVE_JSON, are_joined, read_json, read_json_lines
from .formats.workbook import read_workbook
from .headers import is_usual_name
from .model import Block, Columns, File, NothingToRead
from .opening import head, is_workbook, open_unpacked
from .partitions import with_partitions
from .tables import FOOTER, NAME_A_COLUMN, QUOTED, read_list, unquoted
from .text import SAMPLE_LINES, first_lines, read_text, whole_lines

log = logging.getLogger(__name__)
FORMATS = ("csv", "tsv", "jsonl", "json", "list", "parquet", "xlsx")
_PACKED = r"(\.(gz|zip|zst|bz2|xz))?$"
# An array, or an object that goes on past its first line.
_JSON = re.compile(ABOVE_JSON + r'(\[\s*([{"]|(-?[0-9.]+|null)\s*,|\]\s*$)|[\[{][ \t]*\n)')
_JSON_LINE = re.compile(r'\{\s*("|\}|$)|"\{(\s|\\[nrt])*\\".*\}(\\[nr])*"$')  # an object, or one in a string


def read_blocks(files: Sequence[File], columns: Columns) -> Iterator[tuple[File, Block]]:
    """The rows of all the files. Some of them may have nothing to read, as a job's empty parts do."""
    lacking = []
    for file in files:
        try:
            with open_unpacked(file.name) as stream:
                for block in with_partitions(file, columns, partial(_blocks, stream=stream)):
                    yield file, block
        except NothingToRead as error:
            lacking.append(f"{file.name}: {error}")
        except KorsketchError as error:
            raise KorsketchError(f"{file.name}: {error}") from None
    if len(lacking) == len(files):
        raise KorsketchError(lacking[0])
    if lacking:
        log.warning("%d of %d files gave nothing, such as %s", len(lacking), len(files), lacking[0])


def _blocks(file: File, columns: Columns, stream: io.BufferedReader) -> Iterator[Block]:
    if file.format == "xlsx" or is_workbook(stream):
        return read_workbook(file, stream, columns)
    if file.format == "parquet" or (file.format is None and head(stream).startswith(b"PAR1\x15")):
        try:
            from .formats.parquet import read_parquet
        except ImportError:
            raise KorsketchError('Parquet needs an extra; in the clone, run pip install ".[parquet]"') from None
        return read_parquet(file, stream, columns)
    pieces = read_text(stream, file.encoding)
    start = next(pieces, "")
    pieces = chain([start], pieces)
    if file.format == "json" or (file.format in (None, "jsonl") and (_JSON.match(start) or are_joined(start))):
        return read_json(file, pieces, columns)
    blocks = whole_lines(pieces)
    lines = first_lines(blocks)
    kind = file.format or _format_of(file, lines[:SAMPLE_LINES], columns)
    if kind == "list" and columns and (file.has_header or list(columns) != ["1"]):
        raise KorsketchError("a plain list has no columns; leave out --column")
    if columns is not None and not columns and kind != "list" and (file.has_header or kind == "jsonl"):
        raise KorsketchError(NAME_A_COLUMN)
    return {"jsonl": read_json_lines, "list": read_list}.get(kind, read_delimited)(
        file, chain(["\n".join(lines)], blocks), columns
    )


def _format_of(file: File, sample: list[str], columns: Columns) -> str:
    filled = [line.strip() for line in sample if line.strip() and not FOOTER.fullmatch(line.strip().lower())]
    if (filled and _JSON_LINE.match(filled[0])) or re.search(r"\.(jsonl|ndjson)" + _PACKED, file.name, re.I):
        return "jsonl"
    if columns:
        return "csv"
    is_named_table = re.search(r"\.[ct]sv" + _PACKED, file.name, re.I)
    if filled and all(map(QUOTED.fullmatch, filled)):
        has_header = file.has_header and (columns is None or is_usual_name(unquoted(filled[0])))
        return "csv" if is_named_table and has_header else "list"
    separated = any(sum(mark in line for line in filled) > len(filled) / 2 for mark in SEPARATORS)
    return "csv" if separated or is_named_table else "list"
