"""The ids of one event, as canonical bytes."""

import math
from collections.abc import Iterator
from contextlib import suppress

from korsketch import KorsketchError
from korsketch.internal import canonical

from ..id_types import ID_TYPES
from ..paths import LOST_DIGITS, Narrow, from_binary_json
from .record import Record
from .source import IdField, IdSource
from .values import Default, Micros, Partial, Unreadable, Unset, as_array, field_at

NO_ID = "the id is missing, null or empty; check the stream's id"
NULL_ID = "the id is one of null_ids"
_NOT_AN_ARRAY = "the id's field is not an array; take the [] out of id"
_MAX_IDS = 1_000_000  # in one event
_CURES: dict[type, str] = {list: ', or write id = "field[]"', dict: ", or name one of its fields in id"}


class IdReader:
    def __init__(self, source: IdSource, steps: tuple[str, ...]) -> None:
        self._source, self._steps = source, steps
        self._type = ID_TYPES[source.type] if source.type else None
        self.nulls = {canonical(word, steps) for word in source.nulls}
        if self._type:
            for word in source.nulls:
                with suppress(KorsketchError):
                    self.nulls.add(canonical(self.spelled(word), steps))

    def read(self, record: Record, event: object, key: object) -> tuple[list[bytes], str]:
        """Those of the first field that has any, and what is wrong with its other elements. Raises if there is none.

        `key` is the record's, decoded.
        """
        for values in self.values(record, event, key):
            found, fault = list[bytes](), ""
            for value in values:
                try:
                    found += filter(None, [self.canonical(value)])
                except KorsketchError as error:
                    fault = fault or str(error)
            if found:
                return found, fault and f"one of the event's ids is left out: {fault}"
            if fault:  # a damaged id is not made up for by the next field
                raise KorsketchError(fault)
        raise KorsketchError(NULL_ID if self.has_null(record, event, key) else NO_ID)

    def has_null(self, record: Record, event: object, key: object) -> bool:
        """Whether any of the id's fields holds one of `null_ids`, also one that is not used or has the wrong shape."""
        if self.nulls:
            for field in self._source.fields:
                value = self._value(field, record, event, key)
                values = [value, *(value if isinstance(value, list) else ())]
                if field.each is not None:
                    with suppress(KorsketchError):
                        values += [field_at(element, field.each) for element in as_array(value, _NOT_AN_ARRAY)]
                if any(map(self._is_null, values)):
                    return True
        return False

    def _is_null(self, value: object) -> bool:
        for spell in (lambda value: value, self.spelled):
            with suppress(KorsketchError):
                if (key := canonical(spell(value), self._steps)) and key in self.nulls:
                    return True
        return False

    def values(self, record: Record, event: object, key: object) -> Iterator[list[object]]:
        """For each of the id's fields in turn, its value or those of its elements."""
        for field in self._source.fields:
            value = self._value(field, record, event, key)
            if field.each is None:
                yield [value]
            elif len(array := as_array(value, _NOT_AN_ARRAY)) > _MAX_IDS:
                raise KorsketchError(f"the event holds over {_MAX_IDS:,} ids; send smaller arrays")
            else:
                yield [field_at(element, field.each) for element in array]

    def _value(self, field: IdField, record: Record, event: object, key: object) -> object:
        place = self._source.place
        if type(key) is Partial:
            key = Unreadable(why) if (why := key.refusals.get(field.whole_path)) else key.document
        if place == "field" or self._source.key_format:
            return field_at(event if place == "field" else key, field.path)
        return record.header(field.path[0]) if place == "header" else record.key if place == "key" else record.value

    def spelled(self, value: object) -> object:
        """The id that a field's value stands for, before it is normalised."""
        if isinstance(value, Unreadable):
            raise KorsketchError(value.reason)
        if isinstance(value, float) and math.isinf(value):
            raise KorsketchError("the id is damaged: it is not a finite number, or has lost digits")
        if isinstance(value, Narrow):
            raise KorsketchError(f"the id is damaged: {LOST_DIGITS}; have the producer write it as an integer or text")
        if isinstance(value, Default) or (isinstance(value, Unset) and len(self._source.fields) > 1):
            return None
        value = value.text() if isinstance(value, Micros) else from_binary_json(value)
        try:
            return self._type(value) if self._type else value
        except KorsketchError:
            if isinstance(value, str | bytes | int) and canonical(value, self._steps) in self.nulls:
                return None
            raise

    def canonical(self, value: object) -> bytes:
        """Empty for no id."""
        value = self.spelled(value)
        try:
            key = canonical(value, self._steps)
        except KorsketchError as error:
            if isinstance(value, str):
                raise KorsketchError("the id is damaged: it is not valid UTF-8, or has a bad escape") from None
            raise KorsketchError(str(error) + _CURES.get(type(value), "")) from None
        return b"" if key in self.nulls else key
