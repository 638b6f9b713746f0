"""CSV and its relatives: from lines to rows of cells."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, count

from korsketch import KorsketchError

from ..grid import Batch, Grid, KernelGrid, Rows, is_filled
from ..headers import find_header, same_name
from ..model import Block, Columns, File, NothingToRead
from ..tables import FOOTER, read_table
from ..text import MAX_LINE, SAMPLE_LINES, first_lines

log = logging.getLogger(__name__)
SEPARATORS = ",\t;|\x01"  # the last is Hive's
_MAX_ROW = 16 * MAX_LINE
_MAX_CELLS = 2**15
_MAX_WARNINGS = 5
_MANY_ROWS = 10  # in one cell
Guess = tuple[tuple[bool, int, int], int]
_BACKSLASHED = re.compile(r'(\\\\)|\\"')
csv.field_size_limit(MAX_LINE)


def read_delimited(file: File, blocks: Iterator[str], columns: Columns) -> Iterator[Block]:
    lines, separators = first_lines(blocks), SEPARATORS
    if declared := re.match(r'"?sep=([^"])', lines[0] if lines else "", re.IGNORECASE):
        separators, lines[0] = declared[1], ""
    sample = lines[:SAMPLE_LINES]
    wanted = [_as_saved(name, sample) for name in columns or ()] if file.has_header else []
    guesses = {separator: _guess(sample, separator, wanted) for separator in separators}
    is_guess = not file.has_header and not declared
    if is_guess:
        guesses = _likeliest(file, sample, guesses)
    separator = max(guesses, key=lambda separator: guesses[separator][0])
    (_, _, width), skipped = guesses[separator]
    skipped = skipped if file.has_header else 0
    splitter = _Splitter(file, separator, width, lines[skipped:], blocks)
    batches = splitter.batches(skipped + 1)
    for numbers, rows in batches:
        if (first := next((n for n, cells in enumerate(rows) if is_filled(cells)), None)) is not None:
            header, start = (rows[first], first + 1) if file.has_header else ([""] * max(width, 1), first)
            rest = chain([(numbers[start:], rows[start:])], batches)
            may_be_in_ids = is_guess and separator not in (_named_separator(file), "\t", "\x01")
            guessed = separator if may_be_in_ids and width > 1 else None
            if guessed == "|":
                log.warning("%s: its lines were split at '|'; if each is one id, pass --format list", file.name)
            yield from read_table(file, header, rest, (wanted or columns) if columns else columns, guessed)
            return
    if file.has_header:
        raise NothingToRead("it is empty; a table needs a header row")


def _named_separator(file: File) -> str | None:
    kind = re.search(r"\.([ct]sv)(\.\w+)?$", file.name.lower())
    return {"csv": ",", "tsv": "\t"}.get(file.format or (kind[1] if kind else ""))


def _likeliest(file: File, sample: list[str], guesses: dict[str, Guess]) -> dict[str, Guess]:
    """With no header, a sign that is in only some lines is part of their ids, and a bar is the last resort."""
    filled = [line for line in sample if line.strip() and not FOOTER.fullmatch(same_name(line))]
    most = max(fit[1] for fit, _ in guesses.values())
    best = {sign: guess for sign, guess in guesses.items() if guess[0][1] == most and sign != "|"}
    if (named := _named_separator(file)) and not any(all(sign in line for line in filled) for sign in guesses):
        is_one_column = not any(sign in line for line in filled for sign in "\t\x01")
        return {named: guesses[named]} if is_one_column and not any('"' in line for line in filled) else guesses
    return best or guesses


def _as_saved(name: str, lines: list[str]) -> str:
    """A column's name, as the file's code page may have spelled it."""
    saved = name.encode("cp1252", "replace").decode("utf-8", "surrogateescape")
    return saved if any(same_name(saved) in line.casefold() for line in lines) else name


def _guess(sample: list[str], separator: str, wanted: Sequence[str]) -> Guess:
    """How well the separator fits, and how many lines stand above the header."""
    reader = csv.reader((line + "\n" for line in sample), delimiter=separator, skipinitialspace=True)
    rows, starts = [], [0]
    with suppress(csv.Error):  # the real pass names the line
        for cells in reader:
            _check_width(len(cells), reader.line_num)
            rows.append(cells)
            starts.append(reader.line_num)
    fit, place = find_header(rows, wanted)
    return fit, starts[place]


def _check_width(cells: int, line: int) -> None:
    if cells > _MAX_CELLS:
        raise KorsketchError(f"line {line} has over {_MAX_CELLS:,} cells; export fewer columns")


class _Splitter:
    """Splits a block at once where each line is a row, and else row by row."""

    def __init__(self, file: File, separator: str, width: int, lines: list[str], blocks: Iterator[str]) -> None:
        self._file, self._separator, self._width, self._blocks = file, separator, width, blocks
        self._lines, self._header, self._warnings = lines, next(filter(None, lines), ""), 0

    def batches(self, number: int) -> Iterator[Batch]:
        while (text := "\n".join(self._lines) if self._lines else next(self._blocks, None)) is not None:
            if held := KernelGrid.split(text, self._separator, max(self._width, 1)):
                yield range(number, number + len(held)), held
                self._lines, number = [], number + len(held)
                continue
            self._lines = self._lines or text.split("\n")
            if (whole := self._at_once(text)) is not None:
                at = len(whole)
                if isinstance(whole, list):
                    sizes = list(map(len, whole))
                    _check_width(max(sizes), number + sizes.index(max(sizes)))
                yield range(number, number + at), whole
            else:
                numbers, rows, at, end = [], [], 0, len(self._lines)
                while at < end:
                    cells, used = self._row(at, number + at)
                    _check_width(len(cells), number + at)
                    numbers.append(number + at)
                    rows.append(cells)
                    at += used
                yield numbers, rows
            self._lines, number = self._lines[at:], number + at
        if self._warnings > _MAX_WARNINGS:
            log.warning("warning: %s: %d cells in all hold what look like rows", self._file.name, self._warnings)

    def _more(self) -> bool:
        if (block := next(self._blocks, None)) is not None:
            self._lines += block.split("\n")
        return block is not None

    def _at_once(self, text: str) -> Rows | None:
        if '"' not in text and (grid := Grid.split(self._lines, self._separator, max(self._width, 1))):
            return grid
        if "\\" not in text or '\\"' not in text:
            with suppress(csv.Error):
                rows = list(csv.reader(self._lines, delimiter=self._separator, skipinitialspace=True, strict=True))
                return rows if len(rows) == len(self._lines) else None
        return None

    def _row(self, at: int, number: int) -> tuple[list[str], int]:
        """The cells of the row that begins there, and how many lines it has."""
        row = self._parsed(at)
        if row and row[1] == 1 and (len(row[0]) == self._width or '\\"' not in self._lines[at]):
            return row
        # Spark and MySQL write a quote as \", where the standard doubles it.
        if not row or any('\\"' in line for line in self._lines[at : at + row[1]]):
            other = self._parsed(at, backslashes=True)
            if other and len(other[0]) == self._width and (not row or len(row[0]) != self._width or other[1] < row[1]):
                row = other
        is_sound = row is not None
        if self._has_no_quoting(at, row or self._parsed(at, strict=False)):
            return self._lines[at].split("\t"), 1
        if not (row := row or self._parsed(at, strict=False)):
            raise KorsketchError(f'line {number} opens a quote that is not closed; close it, or write it as ""')
        if row[1] > 1 and self._look_like_rows(self._lines[at : at + row[1]]):
            problem = (
                f"line {number} opens a quote that runs to line {number + row[1] - 1}, over what look like rows, "
                'whose ids would be lost; if it is a stray quote, put its cell in quotes and write it as ""'
            )
            if not is_sound or (self._are_many_rows(self._lines[at : at + row[1]]) and not self._file.verbatim):
                raise KorsketchError(problem)
            self._warnings += 1
            if self._warnings <= _MAX_WARNINGS:
                log.warning("warning: %s: %s", self._file.name, problem.replace("would be lost", "are not counted"))
        return row

    def _has_no_quoting(self, at: int, row: tuple[list[str], int] | None) -> bool:
        """Most writers of TSV quote nothing. It shows where each line that a quote would join is a whole row."""
        if self._separator != "\t" or self._width < 2 or (row and row[1] == 1):
            return False
        lines = self._lines[at : at + (row[1] if row else SAMPLE_LINES)]
        return all(line.count("\t") == self._width - 1 for line in lines if line)

    def _are_many_rows(self, lines: list[str]) -> bool:
        return sum(line.count(self._separator) == self._width - 1 for line in lines) >= max(_MANY_ROWS, len(lines) / 2)

    def _parsed(self, at: int, *, strict: bool = True, backslashes: bool = False) -> tuple[list[str], int] | None:
        def lines() -> Iterator[str]:
            size = 0
            for n in count(at):
                if size > _MAX_ROW or (n == len(self._lines) and not self._more()):
                    raise csv.Error
                line = self._lines[n] + "\n"
                size += len(line)
                yield _BACKSLASHED.sub(lambda match: match[1] or '""', line) if backslashes else line

        reader = csv.reader(lines(), delimiter=self._separator, skipinitialspace=True, strict=strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            return None

    def _look_like_rows(self, lines: list[str]) -> bool:
        """Whether the lines of one row would be rows of their own, were its quote a stray one."""
        separator, width = self._separator, self._width
        spaced = separator + " "
        if spaced not in self._header and spaced not in lines[0].partition('"')[0]:  # then it is prose
            lines = [line.replace(spaced, " ") for line in lines]
        first, *inner, last = (line.split(separator) for line in lines)
        if any(len(cells) == width or sum(map(bool, cells)) > max(1, width / 2) for cells in inner):
            return True
        return len(first) >= width and len(last) >= width
