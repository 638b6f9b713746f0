"""The cells of a table or a list, which have no types and may have been through a spreadsheet."""

import logging
import re
from collections.abc import Sequence

from korsketch import KorsketchError

from ..spellings import EXPONENT, whole_number
from ..text_rows import HeldCells
from .grid import KernelGrid, Rows, column_of
from .model import File
from .text import CodePage

log = logging.getLogger(__name__)
UNCALCULATED = "#UNCALCULATED!"
_DAMAGE = {
    EXPONENT: "a spreadsheet rounded it to a form like 1.23E+15, and digits are lost",
    r"-?[0-9]{16,}\.0+": "it was stored as a float, and digits may be lost",
    r"[1-9][0-9]{0,2}(,[0-9]{3})+": "a spreadsheet gave it thousands separators",
    r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!|#+)": "it is a spreadsheet's error value",
    UNCALCULATED: "it is a formula that was saved without its value",
    "(?s:.*\ufffd.*)": "an earlier program replaced a character that it could not decode",
}
_ANY_DAMAGE = re.compile("|".join(_DAMAGE))
_MAY_NEED_REPAIR = re.compile(r"\n(?:[=#]|-?[0-9]++(?:[.,]|[eE]\+)[0-9,eE+]*+\n)")
_UNSOUND = re.compile("[\udc80-\udcff\ufffd]")


def null_words(file: File) -> set[str]:
    return {*file.nulls, *(() if file.verbatim else map(whole_number, file.nulls))}


class Cells:
    """Damage is an error in the ids' column. Any other may hold measurements, so there it is at most a notice."""

    def __init__(self, file: File) -> None:
        self._file, self._code_page, self._nulls = file, CodePage(file.name), null_words(file)
        self._noticed: set[str] = set()

    def held(self, rows: Rows, place: int) -> HeldCells | None:
        """One column, if the kernel has it and `read` would leave it as it is."""
        if isinstance(rows, KernelGrid) and rows.is_plain(place) and not any(rows.holds(place, n) for n in self._nulls):
            return rows.held(place)
        return None

    def read(
        self, lines: Sequence[int], rows: Rows, place: int, *, are_ids: bool = False, label: str = ""
    ) -> list[str]:
        """One column, with empty text for null. Damage in a column with a label gets a notice."""
        cells, is_plain = column_of(rows, place), isinstance(rows, KernelGrid) and rows.is_plain(place)
        if is_plain or not self._file.verbatim:
            trimmed = cells if is_plain else list(map(str.strip, cells))
            if is_plain or _are_sound(trimmed):
                return ["" if cell in self._nulls else cell for cell in trimmed] if self._nulls else trimmed
        return [self._cell(line, cell, are_ids, label) for line, cell in zip(lines, cells, strict=True)]

    def _cell(self, line: int, cell: str, is_id: bool, label: str) -> str:
        cell = self._code_page.repair(cell, line)
        if not self._file.verbatim and (cell := cell.strip()) not in self._nulls:
            if cell.startswith('="') and cell.endswith('"'):  # how exports make Excel keep leading zeros
                cell = cell[2:-1]
            elif _ANY_DAMAGE.fullmatch(cell := whole_number(cell)) and cell not in self._nulls:
                self._report(line, cell, is_id, label)
        return "" if cell in self._nulls else cell

    def _report(self, line: int, cell: str, is_id: bool, label: str) -> None:
        cause = next(cause for pattern, cause in _DAMAGE.items() if re.fullmatch(pattern, cell))
        if is_id:
            raise KorsketchError(
                f"line {line}: the id is damaged: {cause}; export the column again as text, or pass --verbatim "
                "if ids really look like this"
            )
        if label and label not in self._noticed:
            self._noticed.add(label)
            log.warning("%s: line %d: if %s holds ids, this one is damaged: %s", self._file.name, line, label, cause)


def _are_sound(cells: list[str]) -> bool:
    """One look at them all, which spares most files a look at each."""
    text = "\n".join(["", *cells, ""])
    return not _MAY_NEED_REPAIR.search(text) and (text.isascii() or not _UNSOUND.search(text))
