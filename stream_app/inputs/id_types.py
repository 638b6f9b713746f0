"""The spellings of an id that stand for one value. Each reader gives that value, or None for null and empty."""

import base64
import re
from collections.abc import Callable
from decimal import Decimal
from uuid import UUID

from korsketch import KorsketchError
from korsketch.internal import canonical

from .paths import plain_number

_UUID = re.compile(
    r"\s*(?:urn:uuid:)?[{(]?([0-9a-f]{8})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{12})[})]?\s*"
)
_UUID_IN_BASE64 = re.compile(r"[A-Za-z0-9+/]{21}[AQgw]==")
_DIGEST = re.compile(r"\s*(?:(?:\\{1,2}x|0x)?([0-9a-f]{64})|([a-z0-9+/_-]{43})=?)\s*", re.ASCII | re.IGNORECASE)
_INTEGER = re.compile(r"\s*[+-]?[0-9]{1,200}\s*", re.ASCII)
_INTEGER_SIZES = (1, 2, 4, 8, 16)
_MAX_DECIMAL_BYTES, _MAX_SCALE = 64, 200


def _uuid(value: object) -> object:
    if isinstance(value, str) and _UUID_IN_BASE64.fullmatch(value):  # how JSON carries bytes
        value = base64.b64decode(value)
    if isinstance(value, bytes):
        value = UUID(bytes=value) if len(value) == 16 else value.decode("latin-1")
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, str) and (match := _UUID.fullmatch(value.lower())):
        return "-".join(match.groups())
    return _nothing(value, "an id is not a UUID, as 32 hex digits or 16 bytes; check the id's field, or drop its type")


def _sha256(value: object) -> object:
    if isinstance(value, bytes):
        text = value.decode("latin-1")
        # 32 printable characters are some other id: a digest is so once in 10^13 times.
        value = value.hex() if len(value) == 32 and not (text.isascii() and text.isprintable()) else text
    if isinstance(value, str) and (match := _DIGEST.fullmatch(value)):
        if match[1]:
            return match[1].lower()
        if match[2][-1] in "AEIMQUYcgkosw048":  # the last character holds only four bits
            return base64.b64decode(match[2].replace("-", "+").replace("_", "/") + "=").hex()
    problem = "an id is not a SHA-256 digest, as 32 bytes, hex or base64; check the id's field, or drop its type"
    return _nothing(value, problem)


def _integer(value: object) -> object:
    if isinstance(value, bytes) and len(value) in _INTEGER_SIZES:
        return int.from_bytes(value, signed=True)
    if isinstance(value, str) and _INTEGER.fullmatch(value):
        return int(value)
    return _number(value, "an id is not an integer, as digits or 1, 2, 4, 8 or 16 bytes; drop its type if it is text")


def _decimal(value: object) -> object:
    problem = "an id is not a whole decimal in base64, of up to 64 bytes; check the id's field, or drop its type"
    scale: object = 0
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:  # Debezium's decimal of variable scale
        scale, value = value["scale"], value["value"]
    if isinstance(value, str):
        try:
            value = base64.b64decode(value, validate=True)
        except ValueError:
            raise KorsketchError(problem) from None
    if type(scale) is not int or abs(scale) > _MAX_SCALE:
        raise KorsketchError(problem)
    if isinstance(value, bytes) and 0 < len(value) <= _MAX_DECIMAL_BYTES:
        unscaled = int.from_bytes(value, signed=True)
        value = Decimal(f"{unscaled}e{-scale}") if scale else unscaled
    return _number(value, problem)


def _number(value: object, problem: str) -> int | None:
    value = plain_number(value) if isinstance(value, Decimal) else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        digits = canonical(value)
        return int(digits) if digits else None
    return _nothing(value, problem)


def _nothing(value: object, problem: str) -> int | None:
    if value is None or (isinstance(value, str | bytes) and not value):
        return None
    raise KorsketchError(problem)


ID_TYPES: dict[str, Callable[[object], object]] = {
    "uuid": _uuid,
    "integer": _integer,
    "decimal": _decimal,
    "sha256": _sha256,
}
