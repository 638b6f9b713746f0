"""Texts that are spelled differently and mean one value."""

import re
import unicodedata
from decimal import Decimal

EXPONENT = r"-?[0-9](?:[.,][0-9]+[eE]\+?|[eE]\+)[0-9]{1,3}"  # without a point or a plus it may be hex
_EXPONENT = re.compile(EXPONENT)
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,14})(?:\.0+|,00?)")  # as floats and decimals are saved
_JAVA_DOUBLE = re.compile(r"-?[1-9]\.(0|[0-9]*[1-9])E([7-9]|1[0-4])")  # exact: it leaves out only zeros


def whole_number(text: str) -> str:
    """The digits of a whole number that is written as a float, if none of them is lost. Else the text."""
    if not text[-1:].isdigit():
        return text
    if match := _WHOLE.fullmatch(text):
        return match[1]
    if _EXPONENT.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        is_exact = len(number.as_tuple().digits) > number.adjusted() or _JAVA_DOUBLE.fullmatch(text)
        if is_exact and number.adjusted() < 15 and number == int(number):
            return str(int(number))
    return text


def composed(text: str, ignore_case: bool = False) -> str:
    """In Unicode's NFC."""
    if ignore_case:
        text = unicodedata.normalize("NFD", text).casefold()
    return unicodedata.normalize("NFC", text)


def usual_spelling(text: str, ignore_case: bool = False) -> str:
    """One for all that filters, listed groups and tokens take as equal."""
    return composed(whole_number(text), ignore_case)
