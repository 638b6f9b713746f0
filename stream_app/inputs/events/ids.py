"""Ids of events, hashed."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import msgspec
import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Bits, Hashes, Ints, canonical, hash_batch, hash_keys

from ..id_types import ID_TYPES
from ..paths import Path, elements
from .columns import Micros, Problems, Unreadable, Unset, column_of, joined, types_of
from .source import IdSource

NO_ID = "the id is missing, null or empty; check the stream's id"
_NOT_AN_ARRAY = "the id's field is not an array; take the [] out of id"
_MAX_IDS = 1_000_000  # in one event
_TOO_MANY = Unreadable(f"the event holds over {_MAX_IDS:,} ids; send smaller arrays")
_CURES: dict[type, str] = {list: ', or write id = "field[]"', dict: ", or name one of its fields in id"}
_HEX_TO_ZERO, _ZERO_UUID = bytes.maketrans(b"123456789abcdef", b"0" * 15), str(UUID(int=0)).encode()
_STAND_INS: dict[type, object] = {str: "0", int: 0, bytes: b"0"}


@dataclass
class Ids:
    hashes: Hashes
    owners: Ints  # the event of each hash, in order
    problems: Problems  # of the events that have no id
    flaws: Problems  # of those that have some, and also a bad element


class IdReader:
    def __init__(self, source: IdSource, seed: int, steps: tuple[str, ...]) -> None:
        self._source, self._seed, self._steps = source, seed, steps
        self._type = ID_TYPES[source.type] if source.type else None
        self._nulls = {canonical(word, steps) for word in source.nulls}
        for word in source.nulls if self._type else ():
            with suppress(KorsketchError):
                self._nulls.add(canonical(self.spelled(word), steps))
        self._null_hashes = hash_keys(self._nulls, seed)

    def spelled(self, value: object) -> object:
        """The id that a field's value stands for, before it is normalised."""
        if isinstance(value, Unreadable):
            raise KorsketchError(value.reason)
        if isinstance(value, float) and math.isinf(value):
            raise KorsketchError("the id is damaged: it is not a finite number, or has lost digits")
        if isinstance(value, Unset) and len(self._source.fields) > 1:
            return None
        value = value.text() if isinstance(value, Micros) else value
        try:
            return self._type(value) if self._type else value
        except KorsketchError:
            if isinstance(value, str | bytes | int) and canonical(value, self._steps) in self._nulls:
                return None
            raise

    def key(self, value: object) -> bytes:
        """Canonical bytes, which are empty for no id. This defines what the fast paths must give."""
        value = self.spelled(value)
        try:
            key = canonical(value, self._steps)
        except KorsketchError as error:
            if isinstance(value, str):
                raise KorsketchError("the id is damaged: it is not valid UTF-8, or has a bad escape") from None
            raise KorsketchError(str(error) + _CURES.get(type(value), "")) from None
        return b"" if key in self._nulls else key

    def read(self, column: Callable[[Path, Ints], list[Any]], rows: Ints, seen: list[object] | None = None) -> Ids:
        """Of each of these events, the ids in the first field that has any. `seen` gets them unhashed."""
        parts, problems, flaws = [], dict[int, str](), dict[int, str]()
        for path, each in self._source.fields:
            values, owners = column(path, rows), rows
            if each is not None:
                values, owners = _flattened(values, rows, each)
            hashes, present, errors = self._hashed(values)
            if seen is not None:
                seen += values if present is None else [values[n] for n in np.flatnonzero(present)]
            faults = {int(owners[n]): errors[n] for n in sorted(errors, reverse=True)}
            if present is not None:
                hashes, owners = hashes[present], owners[present]
            parts.append((hashes, owners))
            if owners is rows:
                rows = rows[:0]
                break
            lacking = np.ones(int(rows.max(initial=0)) + 1, np.bool_)
            lacking[owners] = False
            problems |= {row: why for row, why in faults.items() if lacking[row]}
            flaws |= {
                row: f"one of the event's ids is left out: {why}" for row, why in faults.items() if not lacking[row]
            }
            lacking[list(faults)] = False  # a damaged id is not made up for by the next field
            rows = rows[lacking[rows]]
        hashes, owners = parts[0]
        if len(parts) > 1:
            hashes, owners = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(owners, kind="stable")
            hashes, owners = hashes[order], owners[order]
        return Ids(hashes, owners, problems | dict.fromkeys(rows.tolist(), NO_ID), flaws)

    def _hashed(self, values: list[Any]) -> tuple[Hashes, Bits | None, Problems]:
        """Values of the column's usual type are hashed together, and any other alone."""
        if not (self._type or self._steps or self._nulls) and values and type(values[0]) is str and all(values):
            with suppress(TypeError, UnicodeError):  # they are usually all text
                return hash_keys(map(str.encode, values), self._seed), None, {}
        given, types = values, types_of(values)
        if self._type:
            values = self._typed(values, types)
            types = types_of(values)
        usual = str if str in types else int if int in types else bytes
        unusual = [] if types <= {usual} else [n for n, value in enumerate(values) if type(value) is not usual]
        if unusual:
            values = values.copy()
            for row in unusual:
                values[row] = _STAND_INS[usual]
        try:
            hashes, present = self._hash_alike(values, usual)
        except (KorsketchError, UnicodeError):  # damaged text, or bytes that are no text
            hashes, present, unusual = np.zeros(len(values), np.uint64), None, list(range(len(values)))
        if self._nulls:
            present = ~np.isin(hashes, self._null_hashes) & (True if present is None else present)
        if not unusual:
            return hashes, present, {}
        keys, errors = dict[int, bytes](), {}
        for row in unusual:
            try:
                if given[row] is not None and (key := self.key(given[row])):
                    keys[row] = key
            except KorsketchError as error:
                errors[row] = str(error)
        present = np.ones(len(values), np.bool_) if present is None else present
        present[unusual] = False
        present[list(keys)], hashes[list(keys)] = True, hash_keys(keys.values(), self._seed)
        return hashes, present, errors

    def _typed(self, values: list[Any], types: set[type]) -> list[Any]:
        """With None for each value that needs a closer look."""
        if self._source.type == "integer" and types == {bytes} and set(map(len, values)) == {8}:
            return list(np.frombuffer(b"".join(values), ">i8").tolist())
        if self._source.type == "uuid" and types == {bytes} and set(map(len, values)) == {16}:
            digits = np.frombuffer(b"".join(values).hex().encode(), np.uint8).reshape(-1, 32)
            return np.insert(digits, [8, 12, 16, 20, 32], list(b"---- "), axis=1).tobytes().decode().split()
        if self._source.type == "uuid" and types == {str} and set(map(len, values)) == {36}:
            text = " ".join(values).lower()
            if text.encode(errors="replace").translate(_HEX_TO_ZERO) == b" ".join([_ZERO_UUID] * len(values)):
                return text.split()
        found: list[Any] = []
        rest = map(self._type if self._type and types <= {str, bytes, int, type(None)} else self.spelled, values)
        while len(found) < len(values):
            try:
                found.extend(rest)  # keeps what came before a failure, and resumes after it
            except KorsketchError:
                found.append(None)
        return found

    def _hash_alike(self, values: list[Any], kind: type) -> tuple[Hashes, Bits | None]:
        if kind is int and values and "sha256" not in self._steps:  # msgspec writes digits fastest
            return hash_keys(msgspec.json.encode(values)[1:-1].split(b","), self._seed), None
        if kind is bytes and not self._steps:
            return hash_keys(values, self._seed), None if all(values) else np.array(list(map(bool, values)))
        return hash_batch(list(map(bytes.decode, values)) if kind is bytes else values, self._seed, self._steps)


def _flattened(arrays: list[Any], rows: Ints, each: Path) -> tuple[list[Any], Ints]:
    """The value in each element, and its event."""
    sizes = np.fromiter(map(len, arrays), np.int64, len(arrays)) if set(map(type, arrays)) == {list} else None
    if sizes is None or sizes.max(initial=0) > _MAX_IDS:
        arrays = [as_array(value, _NOT_AN_ARRAY) for value in arrays]
        arrays = [[a] if isinstance(a, Unreadable) else [_TOO_MANY] if len(a) > _MAX_IDS else a for a in arrays]
        sizes = np.fromiter(map(len, arrays), np.int64, len(arrays))
    return column_of(joined(arrays), each), np.repeat(rows, sizes)


def as_array(value: object, otherwise: str) -> list[object] | Unreadable:
    try:
        array = value if isinstance(value, Unreadable) else elements(value)
    except KorsketchError as error:
        return Unreadable(str(error))
    return Unreadable(otherwise) if array is None else array
