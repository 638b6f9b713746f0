"""The cells of a table or a list, which have no types and may have been through a spreadsheet."""

import logging
import re
from collections.abc import Sequence

from korsketch import KorsketchError

from ..paths import Path
from ..spellings import EXPONENT, whole_number
from ..text_rows import Column, text_column
from .grid import KernelGrid, Rows, column_of
from .model import File
from .nulls import Nulls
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
_FORMULA = re.compile(r'\n="')
_UNSOUND = re.compile("[\udc80-\udcff\ufffd]")


class Cells:
    """Damage is an error in the ids' column. If that is not known, any may hold measurements, so it gets a notice."""

    def __init__(self, file: File) -> None:
        self._file, self._code_page, self._nulls = file, CodePage(file.name), Nulls(file)
        self._noticed: set[str] = set()

    def column(self, lines: Sequence[int], rows: Rows, place: int, path: Path, label: str) -> Column:
        """As a field of events."""
        needs, nulls = self._file.needs, self._nulls.words(path)
        if self._nulls.need_a_type(path):
            cells = self.read(lines, rows, place, path, are_ids=True, label=label)
            return text_column([cell if self._nulls.cleared(cell, path) else "" for cell in cells])
        is_plain = isinstance(rows, KernelGrid) and rows.is_plain(place, self._minds_numbers(path))
        if isinstance(rows, KernelGrid) and is_plain and not any(rows.holds(place, word) for word in nulls):
            return rows.held(place)
        return text_column(self.read(lines, rows, place, path, are_ids=path in needs.ids, label=label))

    def read(
        self, lines: Sequence[int], rows: Rows, place: int, path: Path = (), *, are_ids: bool = False, label: str = ""
    ) -> list[str]:
        """One column, with empty text for null. Changes to a column with a label are noted."""
        repairs, nulls = self._file.needs.repairs(path), self._nulls.words(path)
        minds_numbers, cells = self._minds_numbers(path), column_of(rows, place)
        is_plain = isinstance(rows, KernelGrid) and rows.is_plain(place, minds_numbers)
        trimmed = cells if is_plain or self._file.verbatim else list(map(str.strip, cells))
        if not is_plain and (self._file.verbatim or not _are_sound(trimmed, minds_numbers)):
            pairs = zip(lines, cells, strict=True)
            trimmed = [self._cell(line, cell, nulls, repairs, are_ids, label) for line, cell in pairs]
        if not nulls or nulls.isdisjoint(trimmed):
            return trimmed
        self._note(label, "what --null names became null")
        return ["" if cell in nulls else cell for cell in trimmed]

    def _minds_numbers(self, path: Path) -> bool:
        """With `--null=-1`, the cell -1.0 is null in any column."""
        return self._file.needs.repairs(path) or any(word[-1:].isdigit() for word in self._nulls.words(path))

    def _cell(self, line: int, cell: str, nulls: set[str], repairs: bool, is_id: bool, label: str) -> str:
        cell = self._code_page.repair(cell, line)
        if self._file.verbatim or (cell := cell.strip()) in nulls:
            return cell
        if cell.startswith('="') and cell.endswith('"'):  # how exports make Excel keep leading zeros
            self._note(label, 'cells such as ="007" became 007')
            return cell[2:-1]
        if (digits := whole_number(cell)) in nulls:
            return digits
        if repairs and digits != cell:
            self._note(label, "whole numbers such as 17.0 became 17, in case they are ids")
            return digits
        if (is_id or not self._file.needs.paths) and _ANY_DAMAGE.fullmatch(cell):
            self._report(line, cell, is_id, label)
        return cell

    def _note(self, label: str, change: str) -> None:
        if label:
            self._file.needs.changes[label, change] = None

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


def _are_sound(cells: list[str], minds_numbers: bool) -> bool:
    """One look at them all, which spares most files a look at each."""
    text = "\n".join(["", *cells, ""])
    return not (_MAY_NEED_REPAIR if minds_numbers else _FORMULA).search(text) and (
        text.isascii() or not _UNSOUND.search(text)
    )
