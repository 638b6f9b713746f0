"""Excel's .xlsx, by openpyxl. A sheet is read as the table that saving it as CSV would give."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date, time
from itertools import chain, islice
from typing import IO, Any

from korsketch import KorsketchError
from korsketch.internal import brief

from ..cells import UNCALCULATED
from ..grid import Batch, is_filled
from ..headers import find_header, same_name
from ..model import Block, Columns, File, NothingToRead
from ..opening import spooled
from ..tables import read_table
from ..text import SAMPLE_LINES

log = logging.getLogger(__name__)
MAX_UNPACKED = 2**30
MAX_HELD = 2**28  # all but the sheets: openpyxl holds a workbook's text and styles in memory
_MAX_ROWS = 2**20  # Excel's own limit


def read_workbook(file: File, stream: io.BufferedReader, columns: Columns) -> Iterator[Block]:
    try:
        import defusedxml  # type: ignore[import-untyped]  # noqa: F401 (with it, openpyxl refuses XML bombs)
        from openpyxl import load_workbook
    except ImportError:
        raise KorsketchError('a workbook needs an extra; in the clone, run pip install ".[xlsx]"') from None
    with ExitStack() as stack:
        copy = spooled(stream, stack)

        def opened(*, values: bool) -> Any:
            return stack.enter_context(closing(load_workbook(copy, read_only=True, data_only=values, keep_links=False)))

        with _reading():
            _check_size(copy)
            sheets = {sheet.title: _rows(sheet, opened) for sheet in opened(values=False).worksheets}
        if file.sheet is not None:
            if not (named := [name for name in sheets if same_name(name) == same_name(file.sheet)]):
                raise KorsketchError(f"no sheet is named {brief(file.sheet)}, only {brief(', '.join(sheets))}")
            sheets = {named[0]: sheets[named[0]]}
        samples = {name: _padded(_take(rows, SAMPLE_LINES)) for name, rows in sheets.items()}
        name = _only_sheet(file, samples, columns)
        sample = samples[name]
        start = find_header(sample, columns or ())[1] + 1 if file.has_header else 0
        header = sample[start - 1] if file.has_header else [""] * len(sample[0])
        batches = _batches(chain(sample[start:], sheets[name]), start + 1, len(header))
        yield from read_table(file, header, batches, columns)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles, and may quote a cell
            yield
    except KorsketchError:
        raise
    except Exception:  # openpyxl lets through whatever its parsers raise
        raise KorsketchError("it is no .xlsx workbook, or is damaged; save it again, as .xlsx or CSV UTF-8") from None


def _check_size(copy: IO[bytes]) -> None:
    """A member never unpacks to more than the size that it declares."""
    members = zipfile.ZipFile(copy).infolist()
    held = sum(m.file_size for m in members if not re.fullmatch(r"xl/(worksheets|media)/[^/]+", m.filename))
    if sum(m.file_size for m in members) > MAX_UNPACKED or held > MAX_HELD:
        raise KorsketchError(
            f"the workbook unpacks to over {MAX_UNPACKED >> 20:,} MiB, or {MAX_HELD >> 20} MiB besides its sheets; "
            "save the sheet as CSV UTF-8"
        )


def _only_sheet(file: File, samples: dict[str, list[list[str]]], columns: Columns) -> str:
    filled = [name for name, sample in samples.items() if any(map(is_filled, sample))]
    if not filled:
        raise NothingToRead(f"it is empty, at least in its first {SAMPLE_LINES} rows; a table needs a header row")
    fitting = [name for name in filled if file.has_header and find_header(samples[name], columns or ())[0][0]] or filled
    if len(fitting) > 1:
        raise KorsketchError(f"it has the sheets {brief(', '.join(fitting))}; name one with --sheet")
    if len(filled) > 1:
        log.warning("%s: read the sheet %s, as no other has that column", file.name, brief(fitting[0]))
    return fitting[0]


def _take(rows: Iterator[list[str]], count: int) -> list[list[str]]:
    with _reading():
        return list(islice(rows, count))


def _padded(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [cells + [""] * (width - len(cells)) for cells in rows]


def _batches(rows: Iterator[list[str]], number: int, width: int) -> Iterator[Batch]:
    """Cells to the right of the table are notes: unlike in CSV, they have shifted nothing."""
    while batch := _take(rows, 512):
        yield range(number, number + len(batch)), [cells[:width] for cells in batch]
        number += len(batch)


def _rows(sheet: Any, opened: Any) -> Iterator[list[str]]:
    """The values of formulas take a second reading, which begins only at the first formula."""
    sheet.reset_dimensions()  # some writers declare too few rows
    results = None
    for number, row in enumerate(sheet.iter_rows()):
        if number == _MAX_ROWS:
            raise KorsketchError(f"a sheet has over {_MAX_ROWS:,} rows; save it as CSV UTF-8")
        if results is None and any(cell.data_type == "f" for cell in row):
            twin = opened(values=True)[sheet.title]
            twin.reset_dimensions()
            results = islice(twin.iter_rows(), number, None)
        cells = [
            UNCALCULATED
            if cell.data_type == "f" and result.value is None and result.data_type == "n"
            else _text(result)
            for cell, result in zip(row, row if results is None else next(results), strict=True)
        ]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        if abs(value) >= 10**15:  # Excel keeps 15 digits, and this form is known as damage
            return f"{int(value)}.0"
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return "" if value is None else value.isoformat() if isinstance(value, date | time) else str(value)
