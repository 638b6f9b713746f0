"""CSV and its relatives: finds the separator and the header, then gives the rows."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from korsketch import KorsketchError
from korsketch.internal import brief

from .text import MAX_LINE

log = logging.getLogger(__name__)
SEPARATORS = ",\t;|"
SAMPLE_LINES = 100
csv.field_size_limit(MAX_LINE)


def same_name(name: str) -> str:
    """What is left of a column's name when case, and spaces around it, are ignored."""
    return name.strip().casefold()


def find_column(names: Sequence[str], wanted: str) -> int:
    found = [n for n, name in enumerate(names) if name.strip() == wanted]
    found = found or [n for n, name in enumerate(names) if same_name(name) == same_name(wanted)]
    if len(found) > 1:
        raise KorsketchError(f"{len(found)} columns are named {wanted!r}; rename all but one")
    if not found:
        raise KorsketchError(
            f"no column is named {wanted!r}, only {brief(', '.join(names))}; name one of those. A list with "
            "no header needs no --column"
        )
    return found[0]


def read_table(lines: Iterator[str], wanted: Sequence[str]) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header, and each row with its line number and as many cells as the header has."""
    sample = list(islice(lines, SAMPLE_LINES))
    separators = SEPARATORS
    if sample and (declared := re.match(r'"?sep=(.)', sample[0], re.IGNORECASE)):
        separators, sample[0] = declared[1], "\n"
    guesses = {separator: _find_header(sample, separator, wanted) for separator in separators}
    separator = max(guesses, key=lambda separator: guesses[separator][0])
    skipped = guesses[separator][1]
    rows = _rows(chain(sample[skipped:], lines), separator, skipped)
    _, header = next(rows, (0, []))
    if not header:
        raise KorsketchError("it is empty; a table needs a header row")
    return header, _without_total(_fitted(rows, header))


def _find_header(sample: list[str], separator: str, wanted: Sequence[str]) -> tuple[tuple[bool, int, int], int]:
    """How well the separator fits, and how many lines stand above the header."""
    reader = csv.reader(sample, delimiter=separator, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if filled := sum(bool(cell.strip()) for cell in cells):
                rows.append((start, cells, filled))
            start = reader.line_num
    except csv.Error:
        pass  # the real pass names the line
    if not rows:
        return (False, 0, 0), 0
    width, regular = max(Counter(len(cells) for _, cells, _ in rows).items(), key=lambda pair: pair[::-1])
    fullest = max(filled for _, cells, filled in rows if len(cells) == width)
    # A title has fewer cells than the table, or is padded with empty ones.
    wide = [row for row in rows if row[2] >= fullest or (len(row[1]) >= width and row[2] > fullest / 2)]
    names = set(map(same_name, wanted))
    named = [row for row in rows if names and names <= set(map(same_name, row[1]))]
    start, cells, _ = ([row for row in named if row in wide] or named or wide)[0]
    return (bool(named), regular if len(cells) > 1 else 0, len(cells)), start


def _rows(lines: Iterable[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    ended = False

    def until_end() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(until_end(), delimiter=separator, skipinitialspace=True)
    number = skipped + 1
    try:
        for cells in reader:
            if ended:  # the reader ran past the last line, looking for a closing quote
                raise csv.Error
            if any(map(str.strip, cells)):
                yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error:
        raise KorsketchError(f'line {number} opens a quote that is not closed; close it, or write it as ""') from None


def _fitted(rows: Iterator[tuple[int, list[str]]], header: list[str]) -> Iterator[tuple[int, list[str]]]:
    width = len(header)
    for number, cells in rows:
        if len(cells) != width:
            if any(map(str.strip, cells[width:])):
                raise KorsketchError(
                    f"line {number} has {len(cells)} cells and the header has {width}; quote cells that hold "
                    "the separator"
                )
            cells = (cells + [""] * width)[:width]
        if cells != header:  # files joined end to end repeat it
            yield number, cells


def _without_total(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    last = next(rows, None)
    if last is None:
        return
    for row in rows:
        yield last
        last = row
    number, cells = last
    if len(cells) > 1 and re.fullmatch("(grand )?totals?:?", same_name(cells[0])):
        log.warning("skipped the last row, line %d, which is a spreadsheet's total", number)
    else:
        yield last
