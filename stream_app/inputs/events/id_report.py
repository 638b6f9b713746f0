"""The shape of a stream's ids, and signs that a setting is missing. No id is ever quoted."""

import re
from collections import Counter
from collections.abc import Iterator

from korsketch.internal import canonical

from .. import shapes
from .ids import IdReader
from .source import IdSource

_MANY = 0.1
_PLACEHOLDER = re.compile(rb"anon(ymous)?|guest|n/?a|nan|nil|none|null|undefined|unknown|0[0-]{31,35}", re.IGNORECASE)
_SHORT_BASE64 = re.compile(r"([A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=")


class IdReport:
    def __init__(self, source: IdSource, values: list[object], steps: tuple[str, ...]) -> None:
        """Of the ids as the events have them."""
        self._source, self._steps, reader = source, steps, IdReader(source, ())
        self._given, self._typed = values, [reader.spelled(value) for value in values]

    def shape(self) -> str:
        given = shapes.describe(self._given)
        counted = shapes.describe([canonical(value, self._steps) for value in self._typed])
        return counted if given in (counted, "no ids") else f"{given}; counted as {counted}"

    def doubts(self) -> Iterator[str]:
        forms, least = shapes.by_form(self._typed), max(_MANY * len(self._typed), 1)
        place = "field" if self._source.key_format else self._source.place
        if len(binary := forms.get(shapes.BINARY, [])) >= least and (cure := self._cure_of_binary(binary)):
            yield f"the ids are binary, so none will match the same id as text or a number; {cure}"
        if len(forms.get("JSON", [])) + len(forms.get("text in quotes", [])) >= least:
            cures = {"key": 'set key_format = "json"', "text": 'set format = "json"'}
            cure = cures.get(place, "name a field within it in id, or have the producer write the id alone")
            yield f"the ids are JSON, with its quotes or brackets, so none will match the bare id; {cure}"
        if 2 * sum(bool(_SHORT_BASE64.fullmatch(text)) for text in forms.get("text", [])) > len(self._typed):
            yield 'the ids look like Kafka Connect\'s decimals in base64; if they are, set id_type = "decimal"'
        if self._source.type == "integer" and sum(type(v) is bytes and v.isdigit() for v in self._given) >= least * 5:
            yield "the ids are digits as text, which id_type reads as the bytes of another number; remove id_type"
        commonest = Counter(map(canonical, self._typed)).most_common(3)
        if any(count >= max(least / 2, 2) and _PLACEHOLDER.fullmatch(key) for key, count in commonest):
            yield "many events share an id that seems to stand for nobody, and count as one user; list it in null_ids"
        for doubt in shapes.doubts(self._typed, self._steps):
            yield doubt.replace("the id type ", "id_type = ")

    def _cure_of_binary(self, ids: list[str]) -> str | None:
        sizes = set(map(len, ids))
        if sizes <= {1, 2, 4, 8}:
            return 'if they are integers, as from Kafka\'s LongSerializer, set id_type = "integer"'
        if sizes == {16}:
            return 'if they are UUIDs, set id_type = "uuid"'
        if sizes == {32}:
            return 'if they are SHA-256 digests, set id_type = "sha256"'
        if self._source.place in ("key", "text") and not self._source.key_format:
            return f'set {"key_format" if self._source.place == "key" else "format"} to "avro", "protobuf" or "json"'
        return "have the producer write them as hex, or remove normalize, which can fold them" if self._steps else None
