"""Paths to the fields of an event or a row, and the values found there."""

import base64
import re
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

from korsketch import KorsketchError

from .forgiving_json import parse_json

Path = tuple[str, ...]
MAX_TEXT_LAYERS = 4  # of JSON in text, along one path
_MAX_DECIMAL_DIGITS = 4300  # Python prints no longer integer
_BINARY = "$binary"
LOST_DIGITS = "it is a narrow float past 2^24, which has lost digits"
_OPENS_JSON = re.compile(r'[\s\ufeff]*(?:[{\[]|"\s*[{\[\\])')


class Narrow(float):
    """A float of 32 bits or fewer, so large that it may have lost digits. It is no id."""

    __slots__ = ()


def narrow(number: float, exact_bits: int = 24) -> float:
    return Narrow(number) if abs(number) > 2**exact_bits else number


def iso_text(moment: datetime, nanos: int = 0) -> str:
    """With so many nanoseconds more."""
    if not nanos:
        return moment.isoformat()
    text = moment.isoformat(timespec="microseconds")
    return f"{text[:26]}{nanos:03}{text[26:]}"


def binary_json(data: bytes) -> dict[str, str]:
    """How a file's binary id travels as JSON. Bare base64 would be taken for text, and so for another id."""
    return {_BINARY: base64.b64encode(data).decode()}


def from_binary_json(value: object) -> object:
    """Any other value stays as it is."""
    if type(value) is dict and len(value) == 1 and isinstance(text := value.get(_BINARY), str):
        with suppress(ValueError):
            return base64.b64decode(text, validate=True)
    return value


def split_path(text: str) -> Path:
    r"""`user.id` is a nested field, and `user\.id` is one name with a dot in it."""
    return tuple(part.replace("\\.", ".") for part in re.split(r"(?<!\\)\.", text))


def split_id_path(text: str) -> tuple[Path, Path | None]:
    """The field, and for an array such as `items[].buyer` the path within each element. `[]` alone has no field."""
    field, array, within = text.partition("[]")
    if not array:
        return split_path(field), None
    return split_path(field) if field else (), split_path(within.removeprefix(".")) if within else ()


def dig(value: object, path: Path) -> object:
    """The value at a path, or None. The path goes on into JSON held in text."""
    layers = 0
    for name in path:
        if not isinstance(value, dict):
            value, layers = opened(value, layers)
            if not isinstance(value, dict):
                return None
        value = value.get(name)
    return value


def elements(value: object) -> list[object] | None:
    """Those of an array, which may be held in text. Null has none, and any other value gives None."""
    if value is None:
        return []
    value = value if isinstance(value, list) else opened(value, 0)[0]
    return value if isinstance(value, list) else None


def dig_ids(value: object, path: Path, each: Path | None) -> list[object]:
    """The values at a path that `split_id_path` gave."""
    if each is None:
        return [dig(value, path)]
    if (array := elements(dig(value, path))) is None:
        raise KorsketchError("the id's field is not an array; take the [] out of its path")
    return [dig(element, each) for element in array]


def opened(value: object, layers: int) -> tuple[object, int]:
    """The JSON that text holds, and how many such layers a path has now passed."""
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    while isinstance(value, str) and _OPENS_JSON.match(value):
        if (layers := layers + 1) > MAX_TEXT_LAYERS:
            raise KorsketchError(f"JSON is held in text more than {MAX_TEXT_LAYERS} times over; unpack it first")
        try:
            value = parse_json(value)
        except KorsketchError:
            return None, layers
    return value, layers


def plain_value(value: object) -> object:
    """Logical types, of Avro or Parquet, as JSON would carry them. An id type wants the value from before this."""
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, bytes):  # older writers store text so; it is the same id either way
        with suppress(UnicodeDecodeError):
            return value.decode()
    if isinstance(value, Decimal):
        return plain_number(value)
    if isinstance(value, list):
        return [plain_value(element) for element in value]
    if isinstance(value, dict):
        return {name: plain_value(element) for name, element in value.items()}
    if isinstance(value, Narrow):
        return float(value)
    return value.isoformat() if isinstance(value, date) else value


def plain_number(value: Decimal) -> int | float:
    if value.is_finite() and value.adjusted() < _MAX_DECIMAL_DIGITS and value == value.to_integral_value():
        return int(value)
    number = float("nan") if value.is_nan() else float(value)
    return float("inf") if number.is_integer() else number  # a fraction that a float loses must not pass for an id
