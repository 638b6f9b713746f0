"""The values that `--null` names."""

from contextlib import suppress
from decimal import Decimal

from korsketch import KorsketchError

from ..id_types import ID_TYPES
from ..paths import Path, from_binary_json, plain_value
from ..spellings import whole_number
from .model import File

_MAX_DEPTH = 64  # no path goes so deep


def null_words(file: File, path: Path = ()) -> set[str]:
    """What a filter or a group names in a field is not null there."""
    words = set(file.nulls) - file.needs.named.get(path, set())
    return words if file.verbatim else words.union(map(whole_number, words))


def is_null(value: object, nulls: set[str]) -> bool:
    """`--null=-1` names the number as well as the text."""
    if isinstance(value, bytes | Decimal):
        value = plain_value(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool):
        return str(value).lower() in nulls
    return value is not None and not isinstance(value, dict | list) and str(value) in nulls


class Nulls:
    """Of whole rows."""

    def __init__(self, file: File) -> None:
        self._ids, self._usual = file.needs.ids, null_words(file)
        self._own = {path: null_words(file, path) for path in file.needs.named}

    def words(self, path: Path) -> set[str]:
        return self._own.get(path, self._usual)

    def need_a_type(self, path: Path) -> bool:
        """Whether the field's other spellings of a null word are null too."""
        return bool(self._usual and self._ids.get(path))

    def cleared(self, value: object, path: Path = (), depth: int = 0) -> object:
        plain = from_binary_json(value)
        if depth > _MAX_DEPTH:
            return value
        if isinstance(plain, dict):
            return {name: self.cleared(each, (*path, name), depth + 1) for name, each in plain.items()}
        if isinstance(plain, list):
            return [self.cleared(each, path, depth + 1) for each in plain]
        if id_type := self._ids.get(path):
            with suppress(KorsketchError):
                if is_null(ID_TYPES[id_type](plain), self._usual):
                    return None
        return None if is_null(plain, self.words(path)) else value
