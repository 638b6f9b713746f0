"""From the rows of a table, a sheet or a list to the columns that were asked for."""

import logging
import re
from collections.abc import Iterable, Iterator

from korsketch import KorsketchError

from ..text_rows import Column, ColumnRows, text_column
from .cells import Cells
from .grid import Batch, Grid, are_filled, are_regular, is_filled
from .headers import find_columns, is_usual_name, looks_like_data, numbered_column, same_name, tell_of_namesakes
from .model import LIST_COLUMN, Block, Columns, File
from .text import CodePage

log = logging.getLogger(__name__)
NAME_A_COLUMN = (
    "name the ids' column with --column, by its number with --no-header if a header is missing, or pass "
    "--format list if each line is one id"
)
QUOTED = re.compile(r"""\s*(?:"((?:[^"]|"")*+)"|'([^']*+)')\s*,?\s*""")
_LAST_ROWS = 4
_LIST_PATH = (LIST_COLUMN,)
_ROWS = r"(?:[0-9][0-9,]*|no) (?:row|record)(?:s|\(s\))?"
FOOTER = re.compile(
    rf"\({_ROWS}(?: affected)?\)|{_ROWS} (?:selected|affected|returned|fetched|retrieved|in set)\.?(?: \(.*\))?"
    r"|(?:completion time|time taken|elapsed|time): [0-9].*",
)
_RULE = re.compile(r"[-+=:|, ]*---[-+=:|, ]*")  # which SQL shells draw under a header


def read_table(
    file: File, header: list[str], batches: Iterable[Batch], columns: Columns, guessed: str | None = None
) -> Iterator[Block]:
    """A file with no header has one of empty names. A separator that is only `guessed` must be in every row."""
    cells, batches = Cells(file), _without_ends(file, batches, len(header))
    batches = _fitted(_all_split(batches, guessed) if guessed else batches, header, columns is None or file.verbatim)
    if columns is None:
        yield from _whole_rows(file, header, batches, cells)
        return
    if not columns and (file.has_header or len(header) > 1):
        raise KorsketchError(NAME_A_COLUMN)
    ids, *others = (
        find_columns(header, name) if file.has_header else numbered_column(len(header), name)
        for name in columns or ["1"]
    )
    if file.has_header:
        tell_of_namesakes(file.name, header, columns[0], ids)
    if any(len(places) > 1 for places in others):
        raise KorsketchError(f"{len(others[0])} columns are named {columns[1]!r}; rename all but one")
    for batch, (numbers, rows) in enumerate(batches):
        if not batch and not file.has_header:
            _doubt_first(file, numbers[0], rows[0][ids[0]])
        rest = [cells.read(numbers, rows, place) for (place,) in others]
        for place in ids:
            yield Block(numbers, [cells.read(numbers, rows, place, are_ids=True), *rest], True)


def read_list(file: File, blocks: Iterable[str], columns: Columns) -> Iterator[Block]:
    def batches() -> Iterator[Batch]:
        number, told = 1, False
        for text in blocks:
            lines = text.split("\n")
            if not file.verbatim and ('"' in text or "'" in text):
                quoted, lines = lines, list(map(unquoted, lines))
                if lines != quoted and not told:
                    told = True
                    log.warning("%s: the quotes around its lines were taken off; --verbatim keeps them", file.name)
            yield range(number, number + len(lines)), Grid([lines])
            number += len(lines)

    cells = Cells(file)
    for batch, (numbers, rows) in enumerate(
        _fitted(_without_ends(file, batches(), 1), [""], file.verbatim or columns is None)
    ):
        if not batch:
            _doubt_first(file, numbers[0], rows[0][0])
        ids = cells.read(numbers, rows, 0, _LIST_PATH, are_ids=True, label=repr(LIST_COLUMN))
        fields = dict.fromkeys(file.needs.places([LIST_COLUMN]), text_column(ids))
        yield Block(numbers, [ColumnRows(fields, len(ids)) if columns is None else ids], True)


def unquoted(line: str) -> str:
    match = QUOTED.fullmatch(line)
    return line if not match else match[2] if match[1] is None else match[1].replace('""', '"')


def _doubt_first(file: File, number: int, cell: str) -> None:
    if is_usual_name(cell):
        cure = "name it with --column, or for send pass --format csv"
        log.warning("%s: line %d looks like a header, and was read as an id; if so, %s", file.name, number, cure)


def _whole_rows(file: File, header: list[str], batches: Iterable[Batch], cells: Cells) -> Iterator[Block]:
    code_page = CodePage(file.name)
    names = [code_page.repair(name, 1).strip() if file.has_header else str(n) for n, name in enumerate(header, 1)]
    if looks_like_data(header):
        log.warning("warning: %s: a header seems to be missing; if so, pass --no-header", file.name)
    places = {path: some for path, some in file.needs.places(names).items() if path != ("",)}
    labels = {
        path: repr(names[n]) if is_usual_name(names[n]) else f"column {n + 1}" for path, (n, *_) in places.items()
    }
    for path, some in places.items():
        if len(some) > 1:
            log.warning("%s: %s shares its name with others, so they go as an array", file.name, labels[path])
    for numbers, rows in batches:
        columns = {
            path: _united([cells.column(numbers, rows, place, path, labels[path]) for place in some])
            for path, some in places.items()
        }
        yield Block(numbers, [ColumnRows(columns, len(rows))])


def _united(columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    return Column(lambda: list(map(list, zip(*(each.values() for each in columns), strict=True))))


def _all_split(batches: Iterable[Batch], separator: str) -> Iterator[Batch]:
    for numbers, rows in batches:
        if isinstance(rows, list) and (whole := [n for n, cells in _filled((numbers, rows)) if len(cells) == 1]):
            raise KorsketchError(
                f"line {whole[0]} has no {separator!r} and other lines do, so with no header it is not clear that it "
                "separates cells; pass --format list if each line is one id, or else add a first line such as "
                f"sep={separator}"
            )
        yield numbers, rows


def _fitted(batches: Iterable[Batch], header: list[str], drop_empty: bool) -> Iterator[Batch]:
    """Rows as wide as the header. Empty ones hold no id, so they may stay where that is quicker."""
    width = len(header)
    for numbers, rows in batches:
        if not are_regular(rows, header) or (drop_empty and not are_filled(rows, width)):
            kept = []
            for number, cells in zip(numbers, rows, strict=True):
                if len(cells) != width:
                    if is_filled(cells[width:]):
                        raise KorsketchError(
                            f"line {number} has {len(cells)} cells and the table has {width}; quote cells that hold "
                            "the separator"
                        )
                    cells = (cells + [""] * width)[:width]
                if cells != header and is_filled(cells):  # files joined end to end repeat the header
                    kept.append((number, cells))
            numbers, rows = _batch(kept)
        if rows:
            yield numbers, rows


def _without_ends(file: File, batches: Iterable[Batch], width: int) -> Iterator[Batch]:
    """Leaves out a rule above the rows, and the lines that a SQL shell or a spreadsheet puts below them."""
    waiting: Batch = [], []
    at_start = not file.verbatim
    for numbers, rows in batches:
        if at_start and (first := next((n for n, cells in enumerate(rows) if is_filled(cells)), None)) is not None:
            start = first + bool(_RULE.fullmatch("".join(rows[first])))
            numbers, rows, at_start = numbers[start:], rows[start:], False
        if sum(map(is_filled, rows[-_LAST_ROWS:])) == _LAST_ROWS:
            yield waiting
            waiting = numbers, rows
        else:
            filled = _filled(waiting) + _filled((numbers, rows))
            yield _batch(filled[:-_LAST_ROWS])
            waiting = _batch(filled[-_LAST_ROWS:])
    held = _filled(waiting)
    while held and not file.verbatim and FOOTER.fullmatch(same_name(",".join(filter(str.strip, held[-1][1])))):
        log.warning("%s: skipped line %d, which is a SQL shell's footer", file.name, held.pop()[0])
    if held and width > 1 and re.fullmatch("(grand )?totals?:?", same_name(held[-1][1][0])):
        log.warning("%s: skipped the last row, line %d, which is a spreadsheet's total", file.name, held.pop()[0])
    yield _batch(held)


def _filled(batch: Batch) -> list[tuple[int, list[str]]]:
    return [(number, cells) for number, cells in zip(*batch, strict=True) if is_filled(cells)]


def _batch(rows: list[tuple[int, list[str]]]) -> Batch:
    return [number for number, _ in rows], [cells for _, cells in rows]
