"""JSON Lines, and JSON that is laid out in any other way: one array, or objects over several lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import compress, repeat
from operator import attrgetter, is_
from typing import Any

import msgspec

from korsketch import KorsketchError

from ...forgiving_json import parse_json
from ...paths import Path, opened
from ...text_rows import put
from ..fields import Field, Row, read_fields
from ..model import LIST_COLUMN, Block, Columns, File
from ..nulls import Nulls, null_words
from ..tables import NAME_A_COLUMN
from ..text import MAX_LINE, CodePage

_DECODER = json.JSONDecoder(parse_constant=lambda _: None, strict=False)  # Python writes NaN for a gap
ABOVE_JSON = r"(?:[\s\ufeff\x1a]|```\w*|(?://|#).*\n)*+"  # space, a Markdown fence, or a line of comment
_SPACE = re.compile(ABOVE_JSON)
_MAX_VALUE = 16 * MAX_LINE


def read_json_lines(file: File, blocks: Iterable[str], columns: Columns) -> Iterator[Block]:
    def rows() -> Iterator[Row | Block]:
        code_page, first, shaped = CodePage(file.name), 1, _shaper(file, columns)
        for text in blocks:
            lines = text.split("\n")
            ids = at_once(lines) if at_once else [None] * len(lines)
            if None in ids:
                for number, line in compress(enumerate(lines, first), map(is_, ids, repeat(None))):
                    if line.strip():
                        objects = _objects(_repaired(code_page, line, number, columns), number)
                        yield from ((number, shaped(row), len(line) // len(objects)) for row in objects)
            if found := [each for each in ids if each is not None]:
                yield Block((), [found], are_ids=True)
            first += len(lines)

    at_once = (
        _column_reader(Field(columns[0]), null_words(file))
        if columns and len(columns) == 1 and not file.id_type
        else None
    )
    return read_fields(file, rows(), columns)


def _objects(line: str, number: int) -> list[Any]:
    """Those of a line. Firehose and the like write them with nothing between."""
    values = [_parsed(line)]
    if values[0] is None:
        with suppress(KorsketchError):
            values = [value for _, value, _ in _Scanner(iter([line])).values()] if line.lstrip()[0] == "{" else values
    if not all(isinstance(each, dict) for each in values):
        values = list(map(_unwrapped, values))
        if not all(isinstance(each, dict) for each in values):
            raise KorsketchError(f"line {number} is not one JSON object; put one whole object on each line")
    return values


def _unwrapped(value: object) -> object:
    """An object that was encoded twice."""
    inner = opened(value, 0)[0]
    return inner if isinstance(inner, dict) else value


def _shaper(file: File, columns: Columns) -> Callable[[dict[str, Any]], Any]:
    """Makes an event of a whole row."""
    needs, nulls, tops = file.needs, Nulls(file), {path[0] for path in file.needs.paths}

    @lru_cache(maxsize=1024)
    def respelled(names: tuple[str, ...]) -> list[tuple[Path, str]]:
        return [(path, names[some[0]]) for path, some in needs.places(names).items() if path[0] not in names]

    def shaped(row: dict[str, Any]) -> object:
        if not tops <= row.keys():
            for path, name in respelled(tuple(row)):
                put(row, path, row[name])
        if not file.nulls:
            return row
        return nulls.cleared(row if needs.keeps_others else {name: row[name] for name in tops & row.keys()})

    return shaped if columns is None else lambda row: row


def _column_reader(field: Field, nulls: set[str]) -> Callable[[list[str]], list[object]] | None:
    """Gives the id of each line that plainly has one, and None for a line that needs a closer look."""
    if field.each is not None or not all(field.path):
        return None
    kind: Any = str | int | None
    for name in reversed(field.path):
        # A name with dots in it, as it stands, comes before the path.
        whole = [("whole", None, msgspec.field(default=None, name=field.name))] if name != field.name else []
        own = ("inner", kind, msgspec.field(default=None, name=name))
        kind = msgspec.defstruct("Part", [own, *whole], gc=False)
    decode, get = msgspec.json.Decoder(kind).decode, attrgetter(".".join(["inner"] * len(field.path)))

    def one(line: str) -> object:
        try:
            return get(decode(line))
        except (ValueError, RecursionError, AttributeError):
            return None

    def read(lines: list[str]) -> list[object]:
        try:
            ids = list(map(get, map(decode, lines)))
        except (ValueError, RecursionError, AttributeError):
            ids = list(map(one, lines))
        return [None if each == "" or str(each) in nulls else each for each in ids] if nulls or "" in ids else ids

    return read


def are_joined(start: str) -> bool:
    """Whether the text begins with objects that have no line end between them."""
    try:
        end = _DECODER.raw_decode(start, len(start) - len(start.lstrip("\ufeff \n")))[1]
    except (ValueError, RecursionError):
        return False
    return start[end - 1] == "}" and start[end:].lstrip(" \t").startswith("{")


def read_json(file: File, pieces: Iterator[str], columns: Columns) -> Iterator[Block]:
    """An array of bare ids is a list."""

    def rows() -> Iterator[Row]:
        code_page, shaped = CodePage(file.name), _shaper(file, columns)
        for number, value, text in _Scanner(pieces).values():
            if (repaired := _repaired(code_page, text, number, columns)) is not text:
                value = _parsed(repaired)
            if isinstance(value := _unwrapped(value), dict):
                if columns is not None and not columns:
                    raise KorsketchError(NAME_A_COLUMN)
                yield number, shaped(value), len(text)
            elif value is not None:
                if columns:
                    raise KorsketchError(f"line {number}: an element is no object; for bare ids, leave out --column")
                yield number, shaped({LIST_COLUMN: value}), len(text)

    return read_fields(file, rows(), columns if columns is None else columns or [LIST_COLUMN])


def _repaired(code_page: CodePage, text: str, number: int, columns: Columns) -> str:
    try:
        return code_page.repair(text, number)
    except KorsketchError:
        if columns is None:
            raise
        return text  # it matters only if it is in the id, which is then refused


def _parsed(text: str) -> object:
    try:
        return msgspec.json.decode(text)
    except (ValueError, RecursionError):
        with suppress(ValueError, RecursionError):
            return _DECODER.decode(text)
        with suppress(KorsketchError):
            return parse_json(text)
    return None


class _Scanner:
    """Holds one value at a time, however long the array or its line."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._text, self._at, self._line = pieces, "", 0, 1

    def values(self) -> Iterator[tuple[int, Any, str]]:
        """Each outermost value, or its elements if it is an array, with its line and its text."""
        while self._sign():
            if not self._takes("["):
                yield self._value()
                continue
            while not self._takes("]"):
                yield self._value()
                if not self._takes(",") and self._sign() != "]":
                    raise self._broken()

    def _sign(self) -> str:
        """The next character that is no space, or nothing at the end."""
        passed = 0
        while passed <= _MAX_VALUE:
            self._move(_SPACE.match(self._text, self._at).end())  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._more():
                return self._text[self._at : self._at + 1]
            passed += len(self._text)
        raise self._broken()

    def _takes(self, sign: str) -> bool:
        found = self._sign() == sign
        self._at += found
        return found

    def _move(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _more(self) -> bool:
        """Doubles what is in hand, so that a long value is not parsed many times."""
        rest, new = self._text[self._at :], ""
        while len(new) <= len(rest) and (piece := next(self._pieces, "")):
            new += piece
        self._text, self._at = rest + new, 0
        return bool(new)

    def _value(self) -> tuple[int, Any, str]:
        self._sign()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except (ValueError, RecursionError):
                if len(self._text) - self._at > _MAX_VALUE or not self._more():
                    raise self._broken() from None
                continue
            size = end - self._at
            if end + 2 < len(self._text) or not self._more():  # else a number may go on, as after `1e+`
                found = self._line, value, self._text[self._at : self._at + size]
                self._move(self._at + size)
                return found

    def _broken(self) -> KorsketchError:
        return KorsketchError(
            f"line {self._line}: the JSON is truncated or broken, or one value is over {_MAX_VALUE:,} characters; "
            "get a whole copy, or put one object on each line"
        )
