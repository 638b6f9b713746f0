"""The fields and headers that some events have, and the nearest to a name that none has."""

import difflib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from korsketch import KorsketchError

from ...inputs.paths import Path, opened
from .sample import Event

ENOUGH_IDS = 10  # a name or a value that fewer ids have may tell of one of them
_MAX_DEPTH, _MAX_NAMES = 5, 500  # the second in one object


def has_field(document: object, path: Path) -> bool:
    """A null counts, also on the way."""
    for name in path:
        if name not in (fields := _fields(document)):
            return False
        if (document := fields[name]) is None:
            break
    return True


def nearest(path: Path, events: Sequence[Event], is_header: bool) -> str | None:
    seen: dict[Path, set[bytes]] = defaultdict(set)
    for event in events:
        headers = ((name.decode(errors="replace"),) for name in event.record.all_headers())
        for each in headers if is_header else _paths(event.document, ()):
            seen[each] |= event.ids
    common = [each for each, ids in seen.items() if len(ids) >= ENOUGH_IDS]
    for part in (slice(None), slice(-1, None)):  # the whole path, or else its last name
        names = {".".join(each[part]).casefold(): each for each in sorted(common, key=len, reverse=True)}
        if close := difflib.get_close_matches(".".join(path[part]).casefold(), names, 1):
            return names[close[0]][0] if is_header else spelled(names[close[0]])
    return None


def in_another_case(path: Path, events: Sequence[Event]) -> str | None:
    """It tells no more than the file's own name for the field, so it needs no ids."""
    found = (each for event in events[:ENOUGH_IDS] for each in _paths(event.document, ()) if each != path)
    return next((spelled(each) for each in found if spelled(each).casefold() == spelled(path).casefold()), None)


def spelled(path: Path) -> str:
    return ".".join(name.replace(".", "\\.") for name in path)


def _fields(value: object) -> dict[str, object]:
    with suppress(KorsketchError):
        if isinstance(fields := opened(value, 0)[0], dict):
            return fields
    return {}


def _paths(document: object, above: Path) -> Iterator[Path]:
    if len(above) < _MAX_DEPTH and len(fields := _fields(document)) <= _MAX_NAMES:
        for name, value in fields.items():
            yield (*above, name)
            yield from _paths(value, (*above, name))
