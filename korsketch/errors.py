"""The one error, and the checks of arguments that raise it."""

from collections.abc import Collection
from numbers import Integral, Real


class KorsketchError(ValueError):
    """Bad input. The message names the cause and the cure, and never holds an id."""


def brief(value: object) -> str:
    """A value as a message quotes it: escaped, and short whatever its size."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise KorsketchError(f"{name} must be a whole number from {low:,} to {high:,}, not {brief(value)}")
    return int(value)


def number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value < low or not value <= high:
        raise KorsketchError(f"{name} must be a number from {low:.12g} to {high:.12g}, not {brief(value)}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise KorsketchError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}")
    return value
