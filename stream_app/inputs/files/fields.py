"""The values at a path in rows that have types, as JSON and Parquet do."""

from collections.abc import Iterable, Iterator
from typing import Any

from korsketch import KorsketchError

from ..paths import dig, dig_ids, split_id_path
from .headers import same_name
from .model import Block, Columns, File, NothingToRead
from .nulls import is_null, null_words
from .text import PIECE

Row = tuple[int, dict[str, Any], int]  # its number, its fields, and roughly its size in characters


class Field:
    """A name as it stands, or else a path such as `user.email` or `emails[]`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.path, self.each = split_id_path(name)

    def values(self, row: dict[str, Any]) -> list[object]:
        if (value := row.get(self.name)) is not None:
            return [value]
        if self.each is None:
            if (value := dig(row, self.path)) is None:
                value = _in_any_case(row, self.name)
            if value is not None or len(self.path) < 2:
                return [value]
        if self.path and self.path[0] not in row:
            row = {self.path[0]: _in_any_case(row, self.path[0])}
        return dig_ids(row, self.path, self.each)


def _in_any_case(row: dict[str, Any], name: str) -> object:
    return next((value for key, value in row.items() if same_name(key) == same_name(name)), None)


def read_fields(
    file: File, rows: Iterable[Row | Block], columns: Columns, *, may_be_empty: bool = False
) -> Iterator[Block]:
    """A row with several ids comes once for each. A block among the rows holds ids that were read at one go."""
    fields, nulls = [Field(name) for name in columns or ()], null_words(file)
    unseen, any_rows = set(fields), False
    numbers: list[int] = []
    found: list[list[object]] = []
    held = 0
    for each in rows:
        any_rows = True
        if isinstance(each, Block):
            if found:
                yield Block(numbers, list(map(list, zip(*found, strict=True))))
            numbers, found, held, unseen = [], [], 0, set()
            yield each
            continue
        number, row, size = each
        try:
            ids, *others = [field.values(row) for field in fields] or [[row]]
        except KorsketchError as error:
            raise KorsketchError(f"line {number}: {error}") from None
        if unseen:
            seen = zip(fields, (ids, *others), strict=True)
            unseen -= {field for field, values in seen if any(value is not None for value in values)}
        if any(len(values) not in (1, len(ids)) for values in others):
            raise KorsketchError(f"line {number} has more or fewer weights than ids; give one, or one for each")
        for n, value in enumerate(ids):
            values = [value, *(some[n % len(some)] for some in others)]
            found.append([None if is_null(one, nulls) else one for one in values] if nulls else values)
            numbers.append(number)
        if (held := held + size) > PIECE and found:
            yield Block(numbers, list(map(list, zip(*found, strict=True))))
            numbers, found, held = [], [], 0
    if found:
        yield Block(numbers, list(map(list, zip(*found, strict=True))))
    if unseen and any_rows and not may_be_empty:
        raise NothingToRead(f"no line has a value in the field {min(field.name for field in unseen)!r}; check its name")
