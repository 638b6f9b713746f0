"""Many Avro values of one schema, walked side by side: NumPy steps over one field of all of them at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from korsketch.internal import Ints

from ...paths import Path
from ..columns import EACH, WHOLE, Columns, Wanted, column_of, gather
from ..values import FEW, Values, varints
from .avro_datum import Datum
from .avro_schema import Node

_MAX_DEPTH = 40


class Walk:
    """A value that goes wrong is put past its end, and no step leads back."""

    def __init__(self, values: Values, paths: list[Path]) -> None:
        self._data, self._array, self._ends = values.data, values.array, values.starts + values.sizes
        self._values, self._paths, self._lost = values, paths, len(values.data) + 1
        self._parts: dict[Path, list[tuple[Ints, Columns]]] = {path: [] for path in paths}

    def run(self, node: Node, wanted: Wanted, depth: int = 0) -> tuple[Columns, Ints]:
        """The columns, and how many bytes each value has left over. That is negative if it went wrong."""
        size = len(self._ends)
        at = self._over(node, np.arange(size), self._values.starts, wanted, (), depth)
        return {path: gather([path], size, parts)[path] for path, parts in self._parts.items()}, self._ends - at

    def _over(self, node: Node, rows: Ints, at: Ints, wanted: Wanted | None, path: Path, depth: int) -> Ints:
        """Where each of these rows is after a value of this type."""
        if wanted is None and node.size is not None:
            return at + min(node.size, self._lost)
        if len(rows) < FEW or depth > _MAX_DEPTH:
            return self._each(node, rows, at, wanted, path, depth)
        if node.kind == "union":
            branches, at = varints(self._array, at)
            after = np.full(len(rows), self._lost)
            for number, branch in enumerate(node.inner):
                if len(some := np.flatnonzero((branches == number) & (at <= self._ends[rows]))):
                    inner = None if branch.kind == "null" else wanted
                    after[some] = self._over(branch, rows[some], at[some], inner, path, depth + 1)
                    if wanted and inner is None:  # it may replace what a map's repeated key gave
                        self._keep(branch, rows[some], path, [None] * len(some))
            return after
        if node.kind == "record" and (wanted is None or not wanted.keys() & {WHOLE, EACH}):
            for name, field in node.fields.items():
                at = self._over(field, rows, at, wanted and wanted.get(name), (*path, name), depth + 1)
                if at[0] > self._ends[rows[0]] and (at > self._ends[rows]).all():
                    break
            return at
        if node.kind in ("string", "bytes"):
            starts, after = self._sized(at)
            if wanted:
                fits = after <= self._ends[rows]
                found = Values(self._data, starts * fits, (after - starts) * fits)
                self._keep(node, rows, path, found.each if node.kind == "bytes" else found.texts())
            return after
        if node.kind in ("int", "long", "enum"):
            numbers, after = varints(self._array, at)
            if wanted and node.kind == "enum":
                known = (numbers >= 0) & (numbers < len(node.symbols))
                symbols = np.array([*node.symbols, None], object)
                self._keep(node, rows, path, symbols[np.where(known, numbers, -1)].tolist())
                return np.where(known, after, self._lost)
            if wanted:
                self._keep(node, rows, path, numbers.tolist())
            return after
        if wanted and node.kind == "boolean":
            self._keep(node, rows, path, (self._array.take(at, mode="clip") != 0).tolist())
            return at + 1
        if node.kind == "map" and (wanted is None or not wanted.keys() & {WHOLE, EACH}):
            return self._blocks(node, rows, at, wanted, path, depth)
        if node.kind == "array" and node.inner[0].size != 0 and (wanted is None or wanted.keys() == {EACH}):
            return self._blocks(node, rows, at, wanted, path, depth)
        return self._each(node, rows, at, wanted, path, depth)

    def _sized(self, at: Ints) -> tuple[Ints, Ints]:
        """Where the bytes after each length begin and end."""
        sizes, starts = varints(self._array, at)
        # A negative size becomes a huge one. Bytes that pass their value's end leave it lost, like any others.
        return starts, starts + np.minimum(sizes.view(np.uint64), self._lost).view(np.int64)

    def _blocks(self, node: Node, rows: Ints, at: Ints, wanted: Wanted | None, path: Path, depth: int) -> Ints:
        """Arrays or maps, an item of each at a time. The last few, which are the longest, are done again one by one."""
        starts, at, left, busy = at, at.copy(), np.zeros(len(rows), np.int64), np.arange(len(rows))
        arrays: list[list[object]] = [[] for _ in rows] if wanted and node.kind == "array" else []
        while len(busy) >= FEW:
            if len(opening := busy[left[busy] == 0]):
                counts, at[opening] = varints(self._array, at[opening])
                if len(sized := opening[counts < 0]):
                    at[sized] = varints(self._array, at[sized])[1]
                left[opening] = np.abs(counts)
                is_absurd = (left[opening] < 0) | (left[opening] > self._ends[rows[opening]] - at[opening])
                at[opening[is_absurd]] = self._lost
            busy = busy[(left[busy] > 0) & (at[busy] <= self._ends[rows[busy]])]
            if node.kind == "map":
                at[busy] = self._entries(node.inner[0], rows[busy], at[busy], wanted, path, depth + 1)
            elif wanted:
                items, at[busy] = self._items(node.inner[0], rows[busy], at[busy], wanted[EACH], depth + 1)
                for place, item in zip(busy.tolist(), items, strict=True):
                    arrays[place].append(item)
            else:
                at[busy] = self._over(node.inner[0], rows[busy], at[busy], None, (), depth + 1)
            left[busy] -= 1
        if arrays:
            self._keep(None, rows, path, arrays)
        at[busy] = self._each(node, rows[busy], starts[busy], wanted, path, depth)
        return at

    def _entries(self, node: Node, rows: Ints, at: Ints, wanted: Wanted | None, path: Path, depth: int) -> Ints:
        starts, at = self._sized(at)
        keys, is_other = Values(self._data, starts, np.where(at <= self._ends[rows], at - starts, -1)), at >= 0
        for name, inner in (wanted or {}).items():
            some = keys.equal_to(name.encode())
            at[some], is_other[some] = self._over(node, rows[some], at[some], inner, (*path, name), depth), False
        at[is_other] = self._over(node, rows[is_other], at[is_other], None, (), depth)
        return at

    def _items(self, node: Node, rows: Ints, at: Ints, wanted: Wanted, depth: int) -> tuple[list[Any], Ints]:
        ends = self._ends[rows]
        columns, spare = Walk(Values(self._data, at, ends - at), list(_leaves(wanted))).run(node, wanted, depth)
        return _documents(columns), ends - spare

    def _each(self, node: Node, rows: Ints, at: Ints, wanted: Wanted | None, path: Path, depth: int) -> Ints:
        found, after = [], []
        for start, end in zip(at.tolist(), self._ends[rows].tolist(), strict=True):
            datum = Datum(self._data, start, end)
            try:
                found.append(datum.read(node, wanted, depth))
                after.append(datum.at)
            except IndexError:
                found.append(None)
                after.append(self._lost)
        if wanted:
            self._keep(None, rows, path, found)
        return np.array(after, np.int64)

    def _keep(self, node: Node | None, rows: Ints, path: Path, found: list[Any]) -> None:
        if node and node.logical:
            found = list(map(node.meaning, found))
        for whole in self._paths:
            if whole[: len(path)] == path:
                self._parts[whole].append((rows, {whole: column_of(found, whole[len(path) :])}))


def _leaves(wanted: Wanted) -> Iterator[Path]:
    if wanted.keys() & {WHOLE, EACH}:
        yield ()
    else:
        yield from ((name, *path) for name, inner in wanted.items() for path in _leaves(inner))


def _documents(columns: Columns) -> list[Any]:
    """Those in which each path leads to its column's value."""
    if () in columns:
        return columns[()]
    documents: list[dict[str, object]] = [{} for _ in next(iter(columns.values()))]
    for name in sorted({path[0] for path in columns}):
        values = _documents({path[1:]: column for path, column in columns.items() if path[0] == name})
        for document, value in zip(documents, values, strict=True):
            document[name] = value
    return documents
