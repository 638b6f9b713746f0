"""Ids and weights from a file's rows."""

from collections.abc import Iterator

from korsketch import KorsketchError
from korsketch.internal import TWO_WEIGHTS, canonical, checked_weight

from .opening import File
from .rows import LIST_COLUMN, read_rows


def read_ids(file: File, column: str | None, weight_column: str | None = None) -> Iterator[tuple[object, float]]:
    """Each id, and its weight if there is a column of them. Rows with no id are skipped."""
    for number, row in read_rows(file, [name for name in (column, weight_column) if name]):
        value = row[column or LIST_COLUMN]
        try:
            if (value and isinstance(value, str)) or canonical(value):
                yield value, _weight(row[weight_column]) if weight_column else 1.0
        except KorsketchError as error:
            raise KorsketchError(f"{file.name}: line {number}: {error}") from None


def _weight(value: object) -> float:
    try:
        value = float(value.replace(",", ".")) if isinstance(value, str) else value
    except ValueError:
        value = None
    return checked_weight(value)


def read_weights(name: str) -> dict[bytes, float]:
    """A public table with the columns `id` and `weight`."""
    table: dict[bytes, float] = {}
    for value, weight in read_ids(File(name), "id", "weight"):
        if table.setdefault(canonical(value), weight) != weight:
            raise KorsketchError(f"{name}: {TWO_WEIGHTS}")
    return table
