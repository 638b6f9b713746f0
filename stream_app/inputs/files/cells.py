"""The cells of a CSV file or a list, which have no types and may have been through a spreadsheet."""

import logging
import re
from collections.abc import Sequence

from korsketch import KorsketchError

from .opening import File
from .text import CodePage

log = logging.getLogger(__name__)
_DAMAGE = {
    r"-?[0-9]([.,][0-9]+)?[eE]\+[0-9]{1,3}": "a spreadsheet rounded it to a form like 1.23E+15, and digits are lost",
    r"[0-9]{16,}\.0+": "it was stored as a float, and digits may be lost",
    r"[1-9][0-9]{0,2}(,[0-9]{3})+": "a spreadsheet gave it thousands separators",
    r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|#+)": "it is a spreadsheet's error value",
    ".*\ufffd.*": "an earlier program replaced a character that it could not decode",
}
_ANY_DAMAGE = re.compile("|".join(_DAMAGE))
_WHOLE_FLOAT = re.compile(r"(0|-?[1-9][0-9]*)\.0")  # how pandas saves a column of integers that has a gap
_SIGNS = re.compile(r"[=+,#]|\.0")  # an ASCII row without one of these has nothing to repair


class Cells:
    """Damage is an error in the ids' column. Any other may hold measurements, so there it is a notice."""

    def __init__(self, file: File, id_column: str | None) -> None:
        self._file, self._id_column = file, id_column
        self._code_page = CodePage(file.name)
        self._nulls = {"", *file.nulls}
        self._noticed: set[str] = set()

    def read(self, line: int, names: Sequence[str], cells: Sequence[str]) -> dict[str, object]:
        whole = "".join(cells)
        if not whole.isascii():
            cells = [self._code_page.repair(cell, line) for cell in cells]
        if not self._file.verbatim:
            cells = list(map(str.strip, cells))
            if not whole.isascii() or _SIGNS.search(whole):
                cells = [self._restored(line, name, cell) for name, cell in zip(names, cells, strict=True)]
        return {name: None if cell in self._nulls else cell for name, cell in zip(names, cells, strict=True)}

    def _restored(self, line: int, name: str, cell: str) -> str:
        if cell in self._nulls:
            return cell
        if cell.startswith('="') and cell.endswith('"'):  # how exports make Excel keep leading zeros
            return cell[2:-1]
        if not _ANY_DAMAGE.fullmatch(cell):
            return cell[:-2] if _WHOLE_FLOAT.fullmatch(cell) else cell
        cause = next(cause for pattern, cause in _DAMAGE.items() if re.fullmatch(pattern, cell))
        if name == self._id_column:
            raise KorsketchError(
                f"line {line}: the id is damaged: {cause}; export the column again as text, or pass --verbatim "
                "if ids really look like this"
            )
        if self._id_column is None and name not in self._noticed:
            self._noticed.add(name)
            log.warning("%s: line %d: if %r holds ids, this one is damaged: %s", self._file.name, line, name, cause)
        return cell
