"""Whether a field's value matches a filter, and which group it names."""

import re
from contextlib import suppress
from functools import lru_cache
from itertools import product

from korsketch import KorsketchError
from korsketch.internal import exact

from ..paths import elements
from ..spellings import composed, usual_spelling
from .source import Condition, Source
from .values import Default, Symbol, as_word, field_at

MAX_GROUP_BYTES = 200
_NOT_IN_A_NAME = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")
_PART = re.compile(r"((?:[^\\|]|\\.)*+)\|", re.DOTALL)  # of a joined group's name
_SPELLINGS = {True: ("true", "t", "yes", "y", "on", "1", "1.0"), False: ("false", "f", "no", "n", "off", "0", "0.0")}


def words_of(value: object) -> list[str]:
    """Those that one value answers to."""
    if isinstance(value, Default):
        value = value.value
    if isinstance(value, Symbol):
        return [str(value), *value.aliases, str(value.number)]
    return [] if (word := as_word(value)) is None else [word]


def _names_of(value: object) -> list[str]:
    """The same without an enum's number."""
    words = words_of(value)
    return words[:-1] or words


def usual_group(name: str, source: Source) -> str:
    parts = _PART.findall(name + "|") if source.more_by else [name]
    return "|".join(usual_spelling(part, source.ignore_case) for part in parts)


def items_of(value: object) -> list[object]:
    """What a filter tries: the value, and its elements if it is an array, which may be held in text."""
    with suppress(KorsketchError):
        if isinstance(value, list) or (isinstance(value, str) and value.startswith("[")):
            return [value, *(elements(value) or ())]
    return [value]


class Filter:
    def __init__(self, key: str, condition: Condition, ignore_case: bool) -> None:
        self.key, self.condition, self.path, self.ignore_case = key, condition, condition.path, ignore_case
        self.keeps_matches = key != "where_not"
        spellings = [word for truth in condition.truths for word in _SPELLINGS[truth]]
        words = {*condition.words, *spellings, *map(str.upper, spellings), *map(str.title, spellings)}
        usual = {usual_spelling(word, ignore_case) for word in words}
        self.words = frozenset(usual.union(map(str.casefold, words) if ignore_case else words))

    def matches(self, value: object) -> bool:
        if type(value) is str and value[:1] != "[":
            return self.has(value)
        if value is None:
            return False
        return any(self.has(word) for item in items_of(value) for word in words_of(item))

    def has(self, word: str) -> bool:
        folded = word.casefold() if self.ignore_case else word
        return folded in self.words or usual_spelling(word, self.ignore_case) in self.words


def filters_of(source: Source, *keys: str) -> list[Filter]:
    return [Filter(key, condition, source.ignore_case) for key in keys for condition in getattr(source, key)]


class Grouping:
    """A group is known by its place among the listed ones, or if it is discovered by its key."""

    def __init__(self, source: Source) -> None:
        self._source, self._fold = source, str.casefold if source.ignore_case else str
        self.places = {self._fold(group): place for place, group in enumerate(source.groups)}
        for place, group in enumerate(source.groups):  # a group that lists the very spelling comes first
            self.places.setdefault(usual_group(group, source), place)
        self.other = source.groups.index(source.other_group) if source.other_group in source.groups else None
        self.names: dict[int, str] = {}  # of the discovered keys that it has given

    def words(self, event: object) -> list[str]:
        """Those that an event's group answers to. An array names none, as it could put an id in several."""
        values = [field_at(event, path) for path in self._source.by_fields]
        if len(values) == 1:
            return words_of(values[0])
        choices = product(*map(_names_of, values))
        return ["|".join(word.replace("\\", "\\\\").replace("|", "\\|") for word in words) for words in choices]

    def group_of(self, event: object) -> int | None:
        return self.named(self.words(event))

    def named(self, words: list[str]) -> int | None:
        if self._source.discovers:
            return self._discovered(composed(words[0] if words else "", self._source.ignore_case))
        for word in words:
            if (place := self.places.get(self._fold(word))) is None:
                place = self.places.get(usual_group(word, self._source))
            if place is not None:
                return place
        return self.other

    def take_names(self) -> dict[int, str]:
        names, self.names = self.names, {}
        return names

    def _discovered(self, name: str) -> int | None:
        if (key := _key_of(name)) is None and self._source.other_group:
            key = _key_of(name := self._fold(self._source.other_group))
        if key is not None:
            self.names[key] = name
        return key


def _key_of(name: str) -> int | None:
    return _short_key_of(name) if len(name) <= MAX_GROUP_BYTES else None


@lru_cache(maxsize=4096)
def _short_key_of(name: str) -> int | None:
    is_name = name and not _NOT_IN_A_NAME.search(name) and len(name.encode()) <= MAX_GROUP_BYTES
    return exact.group_key(name) if is_name else None
