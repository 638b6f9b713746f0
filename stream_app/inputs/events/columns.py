"""One field of many events, and the values that only a column holds."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import reduce
from itertools import compress, repeat
from operator import attrgetter, iadd
from typing import Any

import msgspec
import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from ..paths import Path, dig

Columns = dict[Path, list[Any]]
Problems = dict[int, str]  # why a row cannot be read
Wanted = dict[str, "Wanted"]  # the fields to read, as a tree
EACH, WHOLE = "[]", ""  # in that tree: the elements of an array, and the value itself. No field has either name.
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Unreadable:
    """Stands for a field that is damaged. It spoils the event only for a stream that needs it."""

    reason: str


class Fields(msgspec.Struct, gc=False):
    """The wanted fields of a JSON object, which cost less so than in a dict."""


class Micros(int):
    """A timestamp of Avro or Protobuf, in microseconds. As anything but a time, it is its RFC 3339 text."""

    __slots__ = ()

    def text(self) -> str | None:
        try:
            return (EPOCH + timedelta(microseconds=self)).isoformat()
        except OverflowError:
            return None


class Unset(int):
    """A 0 that Protobuf cannot tell from no value."""

    __slots__ = ()


def wanted_tree(paths: Iterable[Path]) -> Wanted:
    root: Wanted = {}
    for path in sorted(paths):
        node = root
        for name in (*path, WHOLE):
            node = node.setdefault(name, {})
    return root


def column_paths(paths: Iterable[Path]) -> list[Path]:
    """A column ends where a path goes into an array."""
    return sorted({path[: path.index(EACH)] if EACH in path else path for path in paths})


def attribute(name: str) -> str:
    """What `Fields` calls a field, whose own name may be any text."""
    return "f" + name.encode().hex()


def column_of(documents: list[Any], path: Path) -> list[Any]:
    """What `dig` finds in each."""
    if not path or not documents:
        return documents
    name, slot = path[0], attribute(path[0])
    with suppress(AttributeError, TypeError):  # they are usually all alike
        is_dict = type(documents[0]) is dict
        values = map(dict.get, documents, repeat(name)) if is_dict else map(attrgetter(slot), documents)
        return column_of(list(values), path[1:])
    found = [each.get(name) if type(each) is dict else getattr(each, slot, None) for each in documents]
    found = column_of(found, path[1:])
    if others := {kind for kind in set(map(type, documents)) if not issubclass(kind, dict | Fields | None)}:
        for row, document in enumerate(documents):
            if type(document) in others:
                found[row] = _dug(document, path)
    return found


def _dug(document: object, path: Path) -> object:
    try:
        return document if type(document) is Unreadable else dig(document, path)
    except KorsketchError as error:
        return Unreadable(str(error))


def types_of(values: list[Any]) -> set[type]:
    if values and type(values[0]) is str:
        with suppress(TypeError):
            "".join(values)  # the quickest test that all are text
            return {str}
    return set(map(type, values))


def joined(arrays: list[list[Any]]) -> list[Any]:
    return reduce(iadd, arrays, [])  # faster than itertools.chain


def pick(values: list[Any], rows: Ints) -> list[Any]:
    """Rows are in order, with none twice."""
    if len(rows) == len(values):
        return values
    is_picked = np.zeros(len(values), np.bool_)
    is_picked[rows] = True
    return list(compress(values, is_picked.tobytes()))


def gather(paths: Sequence[Path], size: int, parts: Sequence[tuple[Ints, Columns]]) -> Columns:
    """Whole columns from those of some rows each. A row of no part holds None."""
    if len(parts) == 1 and len(parts[0][0]) == size:
        return parts[0][1]
    columns = {}
    for path in paths:
        whole = np.full(size, None, object)
        for rows, part in parts:
            whole[rows] = np.fromiter(part[path], object, len(rows))
        columns[path] = whole.tolist()
    return columns
