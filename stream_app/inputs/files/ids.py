"""Ids and weights from the rows of files."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from korsketch import KorsketchError
from korsketch.internal import canonical, checks

from ..id_types import ID_TYPES
from ..paths import LOST_DIGITS, Narrow, from_binary_json, plain_value
from .model import Block, File
from .nulls import is_null, null_words
from .rows import read_blocks


class Ids(NamedTuple):
    file: File
    values: Any  # a list, or an Arrow array
    weights: list[float]  # empty without a column of them


def listed(values: Any, part: slice) -> list[object]:
    return (
        values[part] if isinstance(values, list) else [plain_value(values[n].as_py()) for n in range(len(values))[part]]
    )


def read_ids(files: Sequence[File], column: str | None, weight_column: str | None = None) -> Iterator[Ids]:
    """Some ids at a time. Rows with no id are skipped."""
    for file, block in read_blocks(files, [name for name in (column, weight_column) if name]):
        if block.are_ids:
            yield Ids(file, block.columns[0], [])
        elif block.is_text and not file.id_type and not weight_column:
            yield Ids(file, list(filter(None, block.columns[0])), [])
        else:
            yield _checked(file, block)


def _checked(file: File, block: Block) -> Ids:
    ids, nulls = Ids(file, [], []), null_words(file)
    for number, value, *weight in zip(block.lines, *block.columns, strict=True):
        try:
            if isinstance(value := from_binary_json(value), Narrow):
                raise KorsketchError(f"the id is damaged: {LOST_DIGITS}; export the column again as integers or text")
            if isinstance(value, list) or (isinstance(value, dict) and not file.id_type):
                raise KorsketchError("the id is an array or an object; give a path, such as emails[] or user.email")
            if file.id_type and is_null(value := ID_TYPES[file.id_type](value), nulls):
                continue
            value = value if type(value) in (str, int) else plain_value(value)
            if isinstance(value, str) and not value.isascii() and value.encode(errors="ignore").decode() != value:
                raise KorsketchError("the id is damaged: it is not UTF-8; save it so, or name its --encoding")
            if canonical(value):
                ids.values.append(value)
                ids.weights.extend(_weight(plain_value(each)) for each in weight)
        except KorsketchError as error:
            raise KorsketchError(f"{file.name}: line {number}: {error}") from None
    return ids


def _weight(value: object) -> float:
    try:
        value = float(value.replace(",", ".")) if isinstance(value, str) else value
    except ValueError:
        value = None
    return checks.weight(value)


def read_weights(name: str) -> dict[bytes, float]:
    """A public table with the columns `id` and `weight`."""
    table: dict[bytes, float] = {}
    for ids in read_ids([File(name)], "id", "weight"):
        for value, weight in zip(ids.values, ids.weights, strict=True):
            if table.setdefault(canonical(value), weight) != weight:
                raise KorsketchError(f"{name}: {checks.TWO_WEIGHTS}")
    return table
