"""Rows of cells. Making a list for each row is most of the cost of reading a plain table, so a grid has none."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, Self

from korsketch.internal import kernel

from ..text_rows import Column

Rows = Sequence[list[str]]
Batch = tuple[Sequence[int], Rows]  # rows, and the line on which each begins


class Grid(Rows):
    """Rows of one width, held as columns."""

    def __init__(self, columns: list[list[str]]) -> None:
        self.columns = columns

    @classmethod
    def split(cls, lines: list[str], separator: str, width: int) -> Self | None:
        """Of lines with no quotes. None unless each has that many cells, and none of those begins with a space."""
        text = f"{separator}\n{separator}".join(lines) if width > 1 else "\n".join(lines)
        if " " in text and (text[0] == " " or (separator if width > 1 else "\n") + " " in text):
            return None
        if width == 1:
            return None if separator in text else cls([lines])
        cells, step = text.split(separator), width + 1
        if len(cells) != len(lines) * step - 1 or cells[width::step].count("\n") != len(lines) - 1:
            return None
        return cls([cells[place::step] for place in range(width)])

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, index: Any) -> Any:
        cells: list[Any] = [column[index] for column in self.columns]
        return Grid(cells) if isinstance(index, slice) else cells


class KernelGrid(Rows):
    """The same, held by the kernel, which makes a column's texts only when they are asked for."""

    def __init__(self, table: Any, width: int, rows: range) -> None:
        self._table, self.width, self._rows = table, width, rows

    @classmethod
    def split(cls, text: str, separator: str, width: int) -> Self | None:
        """None unless the kernel is there, and each line is a row of that many cells."""
        table = kernel.get() and kernel.get().Table.split(text, separator, width)
        return cls(table, width, range(table.rows())) if table else None

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return KernelGrid(self._table, self.width, self._rows[index])
        row = self._rows[index]
        return [self._table.column(place, row, row + 1)[0] for place in range(self.width)]

    def column(self, place: int) -> list[str]:
        return self._table.column(place, self._rows.start, self._rows.stop)  # type: ignore[no-any-return]

    def held(self, place: int) -> Column:
        return Column(
            lambda: [cell or None for cell in self.column(place)],
            lambda: (self._table, place, self._rows.start),
            lambda rows: [self[row : row + 1].column(place)[0] or None for row in rows],
        )

    def holds(self, place: int, cell: str) -> bool:
        return bool(self._table.holds(place, self._rows.start, self._rows.stop, cell))

    def is_plain(self, place: int, minds_numbers: bool) -> bool:
        """Whether no cell of that column could need trimming or repair."""
        return bool(self._table.is_sound(place, self._rows.start, self._rows.stop, minds_numbers))


def column_of(rows: Rows, place: int) -> list[str]:
    if isinstance(rows, KernelGrid):
        return rows.column(place)
    return rows.columns[place] if isinstance(rows, Grid) else list(map(itemgetter(place), rows))


def is_filled(cells: list[str]) -> bool:
    return any(map(str.strip, cells))


def are_filled(rows: Rows, width: int) -> bool:
    """Whether some column has no empty cell."""
    if isinstance(rows, KernelGrid):
        return any(rows.is_plain(place, False) and not rows.holds(place, "") for place in range(width))
    return any(all(map(str.strip, column_of(rows, place))) for place in range(width))


def are_regular(rows: Rows, header: list[str]) -> bool:
    """All are as wide as the header, and none repeats it."""
    if isinstance(rows, KernelGrid):
        return rows.width == len(header) and not rows.holds(0, header[0])
    if isinstance(rows, Grid):
        return len(rows.columns) == len(header) and header[0] not in rows.columns[0]
    return set(map(len, rows)) == {len(header)} and header not in rows
