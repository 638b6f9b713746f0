"""One table of the TOML file, read key by key. Every error is one line with the key and the cure."""

import copy
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from korsketch import KorsketchError
from korsketch.internal import brief

from ..inputs.events.times import milliseconds
from ..windows.times import LAST_TIME, SECOND, format_duration, parse_duration

MAX_BYTES = 2**20
_MAX_DOTS = 40  # in one key: tomllib's time and memory grow with their square
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?""",
    re.DOTALL,
)


def parse_toml(text: str) -> dict[str, Any]:
    bare = _TEXT_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if long_key := re.search(rf"(?:\.[^.=,\n]*+){{{_MAX_DOTS}}}", bare):
        line = bare.count("\n", 0, long_key.start()) + 1
        raise KorsketchError(f"line {line} has a key of over {_MAX_DOTS} dotted parts; shorten it")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cure = "replace its curly quotes with straight ones" if re.search("[“”‘’]", text) else "correct it"
        raise KorsketchError(f"not valid TOML: {error}; {cure}") from None


class Table:
    def __init__(self, name: str, values: object, folder: Path, known: Collection[str] | None) -> None:
        self._name, self._folder = name, folder
        self._inherited: Collection[str] = ()
        if not isinstance(values, dict):
            raise KorsketchError(f"{name}: must be a table; write [{name}] above its keys")
        self.values: dict[str, Any] = values
        if known and (key := next((key for key in values if key not in known), None)) is not None:
            close = difflib.get_close_matches(key.lower(), known, 1)
            cure = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
            raise self.error(key, f"unknown key; {cure}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def without(self, key: str) -> "Table":
        other = copy.copy(self)
        other.values = {k: v for k, v in self.values.items() if k != key}
        return other

    def with_defaults(self, defaults: "Table") -> "Table":
        other = copy.copy(self)
        other.values, other._inherited = defaults.values | self.values, defaults.values.keys() - self.values.keys()
        return other

    def _path(self, key: str) -> str:
        key = key if key.isprintable() else brief(key)
        return f"{self._name}.{key}" if self._name else key

    def error(self, key: str, problem: str) -> KorsketchError:
        origin = ", from [defaults]" if key in self._inherited else ""
        return KorsketchError(f"{self._path(key)}{origin}: {problem}")

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Puts the key before an error from elsewhere."""
        try:
            yield
        except KorsketchError as error:
            is_quoted = isinstance(value := self.values.get(key), str) and re.fullmatch(
                r" *[-+]?[0-9][0-9_.,e+-]* *", value
            )
            cure = (
                "; write it with no quotes, and any fraction with a point"
                if is_quoted and "number" in str(error)
                else ""
            )
            raise self.error(key, f"{error}{cure}") from None

    def table(self, key: str, known: Collection[str] | None) -> "Table":
        return Table(self._path(key), self.values.get(key, {}), self._folder, known)

    def require(self, key: str, example: str) -> None:
        if key not in self:
            raise self.error(key, f"is missing; add a line such as {key} = {example}")

    def forbid(self, keys: Collection[str], reason: str) -> None:
        for key in keys:
            if key in self:
                raise self.error(key, f"{reason}, or remove this key")

    def text(self, key: str, pattern: str = r".+", form: str = "text in quotes") -> str | None:
        value = self.values.get(key)
        if value is not None and not (isinstance(value, str) and re.fullmatch(pattern, value)):
            raise self.error(key, f"must be {form}")
        return value

    def as_list(self, key: str) -> list[Any]:
        value = self.values.get(key, [])
        return value if isinstance(value, list) else [value]

    def flag(self, key: str, default: bool = False) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.error(key, "must be true or false, with no quotes")
        return value

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        return self.text(key, "|".join(choices), "one of " + ", ".join(f'"{choice}"' for choice in choices))

    def path(self, key: str) -> Path | None:
        """From the configuration's own folder."""
        name = self.text(key, r"[^\0]+", "a file's path in quotes")
        return None if name is None else self._folder / os.path.expanduser(name)

    def file(self, key: str) -> Path | None:
        if (path := self.path(key)) and not os.path.isfile(path):
            raise self.error(key, f"there is no file {path}; check the path")
        return path

    def duration(self, key: str, default: int, low: int, high: int) -> int:
        if key not in self:
            return default
        value = self.values[key]
        length = parse_duration(value) if isinstance(value, str) else None
        if length is None:
            raise self.error(key, f'{brief(value)} is no duration; write it like "30s", "15m", "1h30m" or "7d"')
        if not low <= length <= high:
            raise self.error(key, f"must be from {format_duration(low) if low else '0s'} to {format_duration(high)}")
        return length

    def moment(self, key: str, zone: str | None = None) -> int | None:
        """A date alone is its midnight, in the zone or else in UTC."""
        if (value := self.values.get(key)) is None:
            return None
        try:
            if isinstance(value, str):
                value = (date if len(value) == 10 else datetime).fromisoformat(value)
        except ValueError:
            value = None
        if type(value) is date:
            value = datetime.combine(value, time(), ZoneInfo(zone) if zone else UTC)
        if not isinstance(value, datetime) or value.tzinfo is None:
            raise self.error(key, f"must be a time with its UTC offset, such as {key} = 2026-01-01T00:00:00Z")
        if milliseconds(value) % SECOND or not 0 <= milliseconds(value) <= LAST_TIME // 2:
            raise self.error(key, "must be a whole second, from 1970 to the year 5000")
        return milliseconds(value)
