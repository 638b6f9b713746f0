"""Whether a field's value matches a filter, and which group it names."""

from contextlib import suppress

from korsketch import KorsketchError

from ..paths import elements
from .source import Condition, Source
from .values import Symbol, as_word

_SPELLINGS = {True: ("true", "t", "yes", "y", "on", "1", "1.0"), False: ("false", "f", "no", "n", "off", "0", "0.0")}


def words_of(value: object) -> list[str]:
    """Those that one value answers to."""
    word = as_word(value)
    return [] if word is None else [word, str(value.number)] if isinstance(value, Symbol) else [word]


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
        self.words = frozenset(map(str.casefold, words) if ignore_case else words)

    def matches(self, value: object) -> bool:
        if type(value) is str and value[:1] != "[":
            return (value.casefold() if self.ignore_case else value) in self.words
        if value is None:
            return False
        words = [word for item in items_of(value) for word in words_of(item)]
        return not self.words.isdisjoint(map(str.casefold, words) if self.ignore_case else words)


def filters_of(source: Source, *keys: str) -> list[Filter]:
    return [Filter(key, condition, source.ignore_case) for key in keys for condition in getattr(source, key)]


class Grouping:
    def __init__(self, source: Source) -> None:
        self._fold = str.casefold if source.ignore_case else str
        self.places = {self._fold(group): place for place, group in enumerate(source.groups)}
        self.other = source.groups.index(source.other_group) if source.other_group else None

    def place_of(self, value: object) -> int | None:
        """Among the source's groups. An array names none, as it could put an id in several."""
        for word in (value,) if type(value) is str else words_of(value):
            if (place := self.places.get(self._fold(word))) is not None:
                return place
        return self.other
