"""Ids to canonical bytes: the plain rule that every fast path must equal."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from hashlib import sha256
from uuid import UUID

import numpy as np

from ..errors import KorsketchError, one_of

_NORMALIZATIONS = ("lower", "nfc", "nfkc", "sha256", "trim")
_DIGEST = re.compile("[0-9a-fA-F]{64}")
_MAX_DIGITS = 4300  # as many as Python prints of an integer
# Unicode's White_Space, spelled out because languages disagree on what their `trim` removes.
_WHITESPACE = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"
    "\u2028\u2029\u202f\u205f\u3000"
)


def checked_steps(normalize: object) -> tuple[str, ...]:
    """The steps of a normalisation, in the one spelling that releases record."""
    if isinstance(normalize, str) or not isinstance(normalize, Iterable):
        normalize = [normalize]
    steps = {one_of("each step of normalize", step, _NORMALIZATIONS) for step in normalize}
    if {"nfc", "nfkc"} <= steps:
        raise KorsketchError("normalize takes nfc or nfkc, not both; drop one")
    return tuple(sorted(steps))


def normalized(texts: list[str], steps: tuple[str, ...]) -> list[str]:
    if "nfc" in steps:
        texts = [unicodedata.normalize("NFC", text) for text in texts]
    if "nfkc" in steps:
        texts = [unicodedata.normalize("NFKC", text) for text in texts]
    if "lower" in steps:
        texts = list(map(str.lower, texts))
    if "trim" in steps:
        texts = [text.strip(_WHITESPACE) for text in texts]
    if "sha256" in steps:
        texts = list(map(_hashed, texts))
    return texts


def _hashed(text: str) -> str:
    if _DIGEST.fullmatch(text):
        return text.lower()
    return text and sha256(text.encode()).hexdigest()


def canonical(value: object, steps: tuple[str, ...] = ()) -> bytes:
    """The bytes that stand for an id. They are empty for no id."""
    if isinstance(value, str):
        try:
            return normalized([value], steps)[0].encode()
        except UnicodeEncodeError:
            raise KorsketchError("an id holds a lone surrogate; pass valid text, or bytes") from None
    if isinstance(value, bytes | bytearray):
        try:
            return canonical(value.decode(), steps)
        except UnicodeDecodeError:
            return sha256(value).hexdigest().encode() if "sha256" in steps else bytes(value)
    if isinstance(value, UUID):
        return canonical(str(value), steps)
    digits = _digits(value)
    return _hashed(digits.decode()).encode() if "sha256" in steps else digits  # no other step changes digits


def _digits(value: object) -> bytes:
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        try:
            return b"%d" % int(value)
        except ValueError:
            raise KorsketchError("an integer id has more digits than Python will print; pass it as text") from None
    if isinstance(value, float | np.floating):
        return _float_id(value)
    if isinstance(value, Decimal):
        return _decimal_id(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return b""
    raise KorsketchError(f"an id must be text, bytes or an integer, not {type(value).__name__}; convert it")


def _decimal_id(value: Decimal) -> bytes:
    if value.is_nan():
        return b""
    if value.is_infinite() or (value and value.adjusted() >= _MAX_DIGITS):
        raise KorsketchError(f"a decimal id has over {_MAX_DIGITS:,} digits; pass it as text")
    if value != value.to_integral_value():
        raise KorsketchError("an id is a number with a fraction; pass it as text if it is an id")
    return _digits(int(value))


def _float_id(value: "float | np.floating") -> bytes:
    if np.isnan(value):
        return b""  # how pandas spells null
    exact_bits = min(53, np.finfo(type(value)).nmant + 1) if isinstance(value, np.floating) else 53
    if abs(float(value)) > 2**exact_bits:
        raise KorsketchError(
            f"an id is a float past 2^{exact_bits}, which has lost digits; read ids as text or integers"
        )
    if value != int(value):
        raise KorsketchError("an id is a number with a fraction; pass it as text if it is an id")
    return b"%d" % int(value)
