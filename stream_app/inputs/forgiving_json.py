"""JSON as producers really write it. Damage inside one value spoils that value, and no other.

Damaged text holds a lone surrogate, and a damaged number is `DAMAGED`. Neither can be an id or a time.
"""

import json
import math
import re
from contextlib import suppress

import msgspec

from korsketch import KorsketchError

DAMAGED = math.inf
_MAX_DEPTH = 128  # no path goes so deep
_MAX_DIGITS = 4300  # Python reads no longer integer
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]|[^\s"\[\]{}:,]++', re.DOTALL)
_SOUND_WORD = re.compile(r"true|false|null|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_ESCAPE = re.compile(r'(\\(?:u[0-9a-fA-F]{4}|["\\/bfnrt]))|\\')
_decode = json.JSONDecoder(parse_constant=lambda _: DAMAGED, strict=False).decode


def parse_json(data: str | bytes) -> object:
    with suppress(ValueError, RecursionError):
        return msgspec.json.decode(data)
    text = (data if isinstance(data, str) else data.decode(errors="surrogateescape")).removeprefix("\ufeff")
    with suppress(ValueError, RecursionError):
        return _decode(text)
    try:
        return _decode(_mended(text))
    except ValueError:
        raise KorsketchError("the text is not JSON") from None


def _mended(text: str) -> str:
    """Marks bad escapes and bad words as damage, and so what nests too deeply.

    How deep a parser can go depends on its caller, and what is read must not.
    """
    if not text.rstrip().endswith(("}", "]")):  # cut short, which is common and quickly seen
        raise ValueError
    parts, depth, copied = [], 0, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token in "[{":
            depth += 1
            if depth == _MAX_DEPTH:
                parts.append(text[copied : match.start()] + "NaN")
        elif token in "]}":
            if depth == _MAX_DEPTH:
                copied = match.end()
            depth -= 1
        elif depth < _MAX_DEPTH and (mended := _mended_token(token)) != token:
            parts.append(text[copied : match.start()] + mended)
            copied = match.end()
    if depth or not text.lstrip().startswith(("{", "[")):
        raise ValueError
    return "".join(parts) + text[copied:]


def _mended_token(token: str) -> str:
    if token[0] == '"':
        return _ESCAPE.sub(lambda escape: escape[1] or "\udc5c", token)
    return token if len(token) <= _MAX_DIGITS and _SOUND_WORD.fullmatch(token) else "NaN"
