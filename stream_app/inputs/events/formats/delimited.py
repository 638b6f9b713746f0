"""One row of TSV or CSV in a record. Its fields are named by their places, from 1."""

import csv
import re
from abc import abstractmethod
from collections.abc import Sequence

from korsketch import KorsketchError
from korsketch.internal import brief

from ...paths import Path
from ..record import Record
from ..values import Unreadable
from .base import Format


class _Row(Format):
    @classmethod
    def check_path(cls, path: Path) -> None:
        if not re.fullmatch("[1-9][0-9]{0,5}", name := "".join(path[:1])):
            raise KorsketchError(f'a row has no field {brief(name)}; give its place, counted from 1, as in id = "4"')

    def documents(self, records: Sequence[Record]) -> list[object]:
        places = {name: int(name) - 1 for name in self.wanted if name.isdecimal()}
        return [self._read(data, places) if data else self.empty for data in self.parts(records)]

    def _read(self, data: bytes, places: dict[str, int]) -> object:
        line = data.decode(errors="surrogateescape").removeprefix("\ufeff").rstrip("\r\n")
        if (cells := self.split(line)) is None:
            return Unreadable(f"the {self.part} is not one row of {self.title}; send each row as a record of its own")
        return {name: cells[place] for name, place in places.items() if place < len(cells)}

    @abstractmethod
    def split(self, line: str) -> list[str] | None: ...


class Tsv(_Row):
    name, title = "tsv", "TSV"

    def split(self, line: str) -> list[str] | None:
        """A quote is an ordinary character."""
        return None if "\n" in line else line.split("\t")


class Csv(_Row):
    name, title = "csv", "CSV"

    def split(self, line: str) -> list[str] | None:
        try:
            return next(csv.reader([line], skipinitialspace=True, strict=True), [])
        except csv.Error:
            return None
