"""The keys of a stream that name fields for its filters and groups."""

import re
from collections.abc import Iterator

from ..inputs.events.filters import MAX_GROUP_BYTES
from ..inputs.events.source import Condition
from ..inputs.events.values import EACH, as_word
from ..inputs.paths import Path, split_path
from ..records.names import MAX_GROUPS
from ..settings.table import Table

MAX_DEPTH = 32
_MAX_BY = 8


def _by(table: Table) -> tuple[Path, ...]:
    fields = table.as_list("by")
    if not (all(isinstance(each, str) and each for each in fields) and 0 < len(set(fields)) == len(fields) <= _MAX_BY):
        raise table.error("by", f'must be a field, or a list of up to {_MAX_BY}, such as ["country", "platform"]')
    return tuple(read_path(table, "by", each) for each in fields)


def read_groups(table: Table) -> tuple[tuple[Path, ...], tuple[str, ...], str | None]:
    """Sorted, so that their order in the file means nothing."""
    if "by" not in table:
        cure = 'needs the field that holds the groups; add a line such as by = "geo.country"'
        table.forbid(["groups", "other_group", "delta"], cure)
        return (), (), None
    if "delta" in table:
        table.forbid(["groups"], "has no use beside delta, which discovers them; drop one")
        return _by(table), (), table.text("other_group", r"[^\0-\x1f\x7f-\x9f]{1,50}", "a name of up to 50 characters")
    table.require("groups", '["DE", "AT"]: groups are public, unless kind = "exact" discovers them with delta')
    given = table.values["groups"]
    words = [as_word(value) or "" for value in given] if isinstance(given, list) else []
    if (other := table.text("other_group")) is not None and words:
        if len(other.encode()) > MAX_GROUP_BYTES or other in words:
            raise table.error("other_group", f"must be a name of up to {MAX_GROUP_BYTES} bytes that groups lacks")
        words.append(other)
    if len(words) > MAX_GROUPS:
        raise table.error("groups", f"lists over {MAX_GROUPS:,}; split them between streams")
    if not words or not all(0 < len(word.encode()) <= MAX_GROUP_BYTES for word in words):
        raise table.error("groups", f'must list values of 1 to {MAX_GROUP_BYTES} bytes, such as ["DE", "AT"]')
    if len(set(map(str.casefold, words) if table.flag("ignore_case") else words)) < len(words):
        raise table.error("groups", "lists a value twice; remove one")
    by = _by(table)
    if len(by) > 1:
        for word in words:
            if word != other and re.sub(r"\\[\\|]", "", word).count("|") != len(by) - 1:
                raise table.error("groups", f'must join {len(by)} values with |, in the order of by, as in "DE|ios"')
    return by, tuple(sorted(words)), other


def read_path(table: Table, key: str, text: str) -> Path:
    return checked_path(table, key, split_path(text))


def checked_path(table: Table, key: str, path: Path) -> Path:
    if not all(path) or len(path) > MAX_DEPTH or any(EACH in name for name in path):
        raise table.error(key, f'must be a field of the value, at most {MAX_DEPTH} deep, such as "user.id"')
    return path


def sorted_conditions(conditions: Iterator[Condition]) -> tuple[Condition, ...]:
    return tuple(sorted(conditions, key=lambda condition: condition[0]))


def read_conditions(table: Table, above: Path) -> Iterator[Condition]:
    for key, value in table.values.items():
        path = above + read_path(table, key, key)
        if isinstance(value, dict) and value and len(path) < MAX_DEPTH:
            yield from read_conditions(table.table(key, None), path)
        else:
            yield _condition(table, key, path)


def read_header_conditions(table: Table, above: str = "", depth: int = 0) -> Iterator[Condition]:
    """A header has no fields, so TOML's dotted key is one name."""
    for key, value in table.values.items():
        if isinstance(value, dict) and value and depth < MAX_DEPTH:
            yield from read_header_conditions(table.table(key, None), f"{above}{key}.", depth + 1)
        else:
            yield _condition(table, key, (above + key,))


def _condition(table: Table, key: str, path: Path) -> Condition:
    choices = table.as_list(key)
    words = [word for word in map(as_word, choices) if word is not None]
    if not words or len(words) < len(choices):
        raise table.error(key, 'must be text, a number, true or false, or a list of them, such as "DE"')
    return Condition(path, frozenset(words), frozenset(choice for choice in choices if isinstance(choice, bool)))
