"""What a sample of ids looks like, in words that partners can compare. No id is ever quoted."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from korsketch import KorsketchError
from korsketch.internal import canonical

from .paths import plain_value

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_FORMS = {
    name: re.compile(pattern, re.IGNORECASE | re.ASCII)
    for name, pattern in {
        "digits": r"-?[0-9]+",
        "UUID": _UUID,
        "UUID in braces": rf"\{{{_UUID}\}}",
        "hex": r"[0-9a-f]{8,}",
        "email address": r"[^@\s\"]{1,200}@[^@\s\"]{1,200}\.[^@\s\".]{1,60}",
        "text in quotes": r'".*"',
        "JSON": r'\{\s*".*\}|\[.*\]',
    }.items()
}
_HEX_FORMS = ("UUID", "UUID in braces", "hex")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
_BASE64_DIGEST = re.compile(r"[A-Za-z0-9+/_-]{42}[AEIMQUYcgkosw048]=?")
_SHOWN = 3
BINARY = "binary"


def describe(ids: Sequence[object]) -> str:
    """Such as "36 characters, UUID, upper case". Several forms come with their shares."""
    forms = by_form(ids)
    total = sum(map(len, forms.values()))
    shapes = [
        _shape(form, texts) + (f" ({share(len(texts), total)})" if len(forms) > 1 else "")
        for form, texts in list(forms.items())[:_SHOWN]
    ]
    return "; ".join(shapes) + ("; and others" if len(forms) > _SHOWN else "") or "no ids"


def doubts(ids: Sequence[object], steps: tuple[str, ...]) -> list[str]:
    """Signs that one user has several spellings among ids that are yet to be normalised, each with its cure."""
    forms, found = by_form(ids), []
    if "sha256" in steps:  # it takes a digest in either case
        forms["hex"] = [text for text in forms.get("hex", ()) if len(text) != 64]
    hexes = [text for form in _HEX_FORMS for text in forms.get(form, ())]
    texts = [text for form, some in forms.items() if form != BINARY for text in some]
    if "lower" not in steps:
        if 2 * len(hexes) > len(texts) and _case(hexes) == "mixed case":
            found.append('hex ids come in mixed case, so one user may count twice; normalize with "lower"')
        elif _case(forms.get("email address", ())) == "mixed case":
            found.append('email addresses come in mixed case, so one user may count twice; normalize with "lower"')
    bare = [text for text in forms.get("hex", ()) if len(text) == 32]
    if sum(map(bool, (bare, forms.get("UUID"), forms.get("UUID in braces")))) > 1:
        found.append('UUIDs come in several spellings, so one user may count twice; set the id type "uuid"')
    if "sha256" in steps and 2 * sum(bool(_BASE64_DIGEST.fullmatch(text.strip())) for text in texts) > len(texts):
        found.append(
            'the ids look like SHA-256 in base64, which the step "sha256" would hash again; set the id type "sha256"'
        )
    if "trim" not in steps and any(text != text.strip() for text in texts):
        found.append('some ids begin or end with a space, so one user may count twice; normalize with "trim"')
    return found


def by_form(ids: Sequence[object]) -> dict[str, list[str]]:
    """The ids as text, the commonest form first. A binary id has a character for each byte."""
    forms = defaultdict(list)
    for value in ids:
        with suppress(KorsketchError):
            if key := canonical(plain_value(value)):
                form = _form(key)
                forms[form].append(key.decode("latin-1" if form == BINARY else "utf-8"))
    if hexes := forms.get("hex"):  # a few hex ids have no letter by chance
        lengths = set(map(len, hexes))
        hexes += [text for text in forms["digits"] if len(text) in lengths]
        forms["digits"] = [text for text in forms["digits"] if len(text) not in lengths]
    if len(forms.get("text", ())) > len(forms.get("hex", ())) > 0:  # and a few other ids look like hex
        lengths = set(map(len, forms["text"]))
        forms["text"] += [text for text in forms["hex"] if len(text) in lengths]
        forms["hex"] = [text for text in forms["hex"] if len(text) not in lengths]
    return {form: texts for form, texts in sorted(forms.items(), key=lambda item: -len(item[1])) if texts}


def share(part: int, whole: int) -> str:
    """A percentage that is 0% or 100% only if that is exact."""
    percent = round(100 * part / whole)
    return "under 1%" if part and not percent else "over 99%" if part < whole and percent == 100 else f"{percent}%"


def _form(key: bytes) -> str:
    try:
        text = key.decode()
    except UnicodeDecodeError:
        return BINARY
    if _CONTROL.search(text):
        return BINARY
    return next((name for name, pattern in _FORMS.items() if pattern.fullmatch(text.strip())), "text")


def _shape(form: str, texts: list[str]) -> str:
    least, most = min(map(len, texts)), max(map(len, texts))
    size = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    unit = ("byte" if form == BINARY else "character") + ("s" if most > 1 else "")
    return ", ".join(filter(None, [f"{size} {unit}", form, "" if form == BINARY else _case(texts)]))


def _case(texts: Sequence[str]) -> str:
    joined = "".join(texts)
    upper, lower = joined != joined.lower(), joined != joined.upper()
    return "mixed case" if upper and lower else "upper case" if upper else "lower case" if lower else ""
