"""The needed fields of many JSON values, as columns."""

from codecs import BOM_UTF8
from collections.abc import Collection
from operator import attrgetter
from typing import Any

import msgspec

from korsketch import KorsketchError

from .source import Path
from .values import Values

Columns = dict[Path, list[Any]]
Problems = dict[int, str]  # why a row cannot be read

_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_FAILURES = (msgspec.MsgspecError, ValueError, RecursionError)


def read_plainly(value: bytes | None, paths: Collection[Path]) -> list[Any]:
    """One value's fields, None where absent. This defines what the fast path must give."""
    if not value:
        raise KorsketchError("the value is empty or a tombstone")
    if not _is_utf8(value):
        raise KorsketchError('the value is not UTF-8; if it is Avro, set format = "avro"')
    try:
        members = _members(value.removeprefix(BOM_UTF8))
        return [_field(members, path) for path in paths]
    except RecursionError:
        raise KorsketchError("the value is nested too deeply") from None
    except _FAILURES:
        raise KorsketchError("the value is not a valid JSON object") from None


def _field(members: dict[str, msgspec.Raw], path: Path) -> Any:
    raw = members.get(path[0])
    if raw is None:
        return None
    if len(path) == 1:
        return msgspec.json.decode(raw)
    return _field(_members(raw), path[1:]) if memoryview(raw)[0] == ord("{") else None


def _is_utf8(data: bytes | bytearray) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


class JsonFields:
    """A struct with only the needed fields takes the usual values. Any other goes to `read_plainly`.

    A bad value never changes how its neighbours are read.
    """

    def __init__(self, paths: Collection[Path]) -> None:
        self._paths = sorted(paths)
        names = sorted({name for path in paths for name in path})
        self._attributes = {name: f"f{n}" for n, name in enumerate(names)}
        self._getters = [attrgetter(".".join(self._attributes[name] for name in path)) for path in self._paths]
        self._decoder: msgspec.json.Decoder[Any] | None
        try:
            struct = self._struct(self._paths)
            self._decoder, self._blank = msgspec.json.Decoder(struct), struct()
        except ValueError:  # a name that msgspec cannot map, or a field that holds another
            self._decoder = None

    def _struct(self, paths: list[Path]) -> type[msgspec.Struct]:
        fields: list[tuple[str, Any, Any]] = []
        names = {self._attributes[path[0]]: path[0] for path in paths}
        for attribute, name in names.items():
            inner = [path[1:] for path in paths if path[0] == name]
            if inner == [()]:
                fields.append((attribute, Any, None))
            elif () in inner:
                raise ValueError(name)
            else:
                struct = self._struct(inner)
                fields.append((attribute, struct, struct()))
        return msgspec.defstruct("Fields", fields, rename=names, frozen=True, gc=False)

    def columns(self, values: Values) -> tuple[Columns, Problems]:
        columns, unusual = self._usual_columns(values)
        problems = {}
        for row in unusual:
            try:
                fields = read_plainly(values[row], self._paths)
            except KorsketchError as error:
                problems[row] = str(error)
                continue
            for column, field in zip(columns, fields, strict=True):
                column[row] = field
        return dict(zip(self._paths, columns, strict=True)), problems

    def _usual_columns(self, values: Values) -> tuple[list[list[Any]], Collection[int]]:
        if self._decoder is None:
            return [[None] * len(values) for _ in self._paths], range(len(values))
        rows, unusual = _decode_together(self._decoder, values), list[int]()
        if rows is None:
            rows, unusual = _decode_apart(self._decoder, values.each, self._blank)
        return [list(map(getter, rows)) for getter in self._getters], unusual


def _decode_together(decoder: msgspec.json.Decoder[Any], values: Values) -> list[object] | None:
    """All the values in one call, or None if any is unusual.

    No string holds a raw newline, and no object or array holds }, a newline and {. So each value ends where an
    object does, and with as many objects as values, each value is exactly one.
    """
    lines = values.braced_lines()
    if lines is None or not _is_utf8(lines):  # msgspec does not check the text of the fields that it skips
        return None
    try:
        rows = decoder.decode_lines(lines)
    except _FAILURES:
        return None
    return rows if len(rows) == len(values) else None


def _decode_apart(
    decoder: msgspec.json.Decoder[Any], values: list[Any], blank: object
) -> tuple[list[object], list[int]]:
    """Each value by itself, with `blank` for those that fail, and their rows."""
    try:
        is_ascii = all(map(bytes.isascii, values))
    except TypeError:
        is_ascii = False
    if not is_ascii:
        values = [value if value and (value.isascii() or _is_utf8(value)) else b"" for value in values]
    rows: list[object] = []
    unusual = []
    rest = map(decoder.decode, values)
    while len(rows) < len(values):
        try:
            rows.extend(rest)  # keeps what came before a failure, and resumes after it
        except _FAILURES:
            unusual.append(len(rows))
            rows.append(blank)
    return rows, unusual
