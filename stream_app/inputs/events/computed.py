"""Fields that JMESPath expressions make of an event's own."""

import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

import jmespath
from jmespath.functions import Functions

from korsketch import KorsketchError

from ..paths import Path, opened
from .values import EACH, Default, Micros, Unreadable, Wanted, as_word, wanted_tree

_MAX_LENGTH, _MAX_DEPTH, _MAX_PATHS = 1000, 64, 1000
_CHAINS = ("subexpression", "pipe", "index_expression")
_OF_ARRAYS = ("index", "slice", "flatten", "projection", "filter_projection")
_SPELLING = "write text in 'single quotes', and a number or true in `backticks`"


@cache
def _compiled(expression: str) -> Any:
    if len(expression) > _MAX_LENGTH:
        raise KorsketchError(f"is over {_MAX_LENGTH:,} characters; shorten it")
    try:
        with warnings.catch_warnings(action="ignore"):  # about text in backticks
            return jmespath.compile(expression)
    except (ValueError, RecursionError) as error:
        where = f" at character {error.lex_position + 1}" if hasattr(error, "lex_position") else ""
        raise KorsketchError(f"is not JMESPath{where}; {_SPELLING}") from None


@cache
def _reached(expression: str) -> frozenset[Path]:
    """The paths that it passes. One that ends in EACH is taken as an array."""
    passed: set[Path] = set()
    passed |= _follow(_compiled(expression).parsed, {()}, passed)
    if not passed or passed & {(), (EACH,)}:
        raise KorsketchError(f"must name the fields that it reads, and not take the whole event; {_SPELLING}")
    return frozenset(passed)


def paths_of(expression: str) -> set[Path]:
    """The fields that it reads, with no sign of the arrays on the way. It raises for a bad expression."""
    try:
        return {path for path in _reached(expression) if path[-1] != EACH}
    except RecursionError:
        raise KorsketchError("is nested too deeply; shorten it") from None


def _follow(node: Any, at: set[Path], passed: set[Path]) -> set[Path]:
    """From the paths that a node's input may come from, to those of its output."""
    kind = node["type"]
    children = [each for each in node["children"] if isinstance(each, dict)]  # a slice has numbers there
    if len(passed) > _MAX_PATHS:
        raise KorsketchError("reads too many fields; shorten it")
    if kind == "field":
        if node["value"] in ("", EACH):
            raise KorsketchError(f"names a field that cannot be read; {_SPELLING}")
        at = {(*path, node["value"]) for path in at}
        passed |= at
    elif kind == "literal":
        at = set()
    elif kind in _CHAINS:
        for child in children:
            at = _follow(child, at, passed)
    elif kind in (*_OF_ARRAYS, "value_projection"):
        at = _follow(children[0], at, passed) if children else at
        passed |= {(*path, EACH) for path in at}
        for condition in children[2:]:
            passed |= _follow(condition, at, passed)
        at = _follow(children[1], at, passed) if children[1:] else at
    elif children:
        if kind == "function_expression":
            _check_call(node["value"], len(children))
        at = set[Path]().union(*(_follow(each, at, passed) for each in children if each["type"] != "expref"))
        for each in children:
            if each["type"] == "expref":  # it applies to the elements of the other argument
                at = at | _follow(each["children"][0], at, passed)
        passed |= at
    return at


def _check_call(name: str, count: int) -> None:
    known: dict[str, Any] = Functions.FUNCTION_TABLE
    if name not in known:
        raise KorsketchError(f"JMESPath has no function {name}; it has {', '.join(sorted(known))}")
    wanted = known[name]["signature"]
    if count < len(wanted) or (count > len(wanted) and not wanted[-1].get("variadic")):
        raise KorsketchError(f"{name}() takes {len(wanted)} arguments, not {count}; correct it")


class Computer:
    def __init__(self, computed: Iterable[tuple[str, str]]) -> None:
        self._fields = [(name, _compiled(text), wanted_tree(_reached(text))) for name, text in computed]

    def extended(self, event: object) -> dict[str, object]:
        """Each expression sees the event's own fields alone, also where a computed one hides them."""
        own = _opened(event)
        own = own if isinstance(own, dict) else {}
        found = dict(own)
        for name, expression, wanted in self._fields:
            try:
                found[name] = expression.search({key: _plain(own.get(key), inner) for key, inner in wanted.items()})
            except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError):
                found[name] = None
        return found


def _opened(value: object) -> object:
    try:
        return opened(value, 0)[0]
    except KorsketchError:
        return None


def _plain(value: object, wanted: Wanted, depth: int = 0) -> object:
    """JMESPath knows JSON's types alone, and no subclass. Text is opened where the expression goes into it."""
    if isinstance(value, Default):
        value = value.value
    if isinstance(value, Unreadable) or depth > _MAX_DEPTH:
        return None
    if isinstance(value, str | bytes) and any(wanted):
        value = _opened(value)
    if isinstance(value, dict):
        return {name: _plain(each, wanted.get(name, {}), depth + 1) for name, each in value.items()}
    if isinstance(value, list):
        within = {name: inner for name, inner in wanted.items() if name != EACH}
        return [_plain(each, within, depth + 1) for each in value]
    if isinstance(value, Micros | bytes | str):
        return as_word(value)
    if value is None or isinstance(value, bool):
        return value
    return int(value) if isinstance(value, int) else float(value) if isinstance(value, float) else None
