"""An event's token: a hash of the value that says which of its id's times it is, such as an order's number."""

from xxhash import xxh3_64_intdigest

from korsketch import KorsketchError

from ..paths import Narrow, from_binary_json
from ..spellings import usual_spelling
from .values import Default, Unreadable, as_word

_MISSING = "the field of frequency_of is missing, null, empty, an array or an object; check it, or filter such events"
_DAMAGED = "the field of frequency_of is damaged text, or a float that has lost digits; correct the producer"


def read_token(value: object) -> int:
    """Values that a filter would take as equal give one token, in any format. Case counts.

    Tokens are stored, so this must never change. An event with no value is rejected, as any token for it could count
    one time twice.
    """
    if isinstance(value, Unreadable):
        raise KorsketchError(value.reason)
    if isinstance(value, Narrow) or (isinstance(value, float) and not abs(value) <= 2**53):
        raise KorsketchError(_DAMAGED)
    if isinstance(value, Default) or not (word := as_word(value := from_binary_json(value))):
        raise KorsketchError(_MISSING)
    try:
        return xxh3_64_intdigest(usual_spelling(word).encode())
    except UnicodeEncodeError:
        if isinstance(value, bytes):
            return xxh3_64_intdigest(value)
        raise KorsketchError(_DAMAGED) from None
