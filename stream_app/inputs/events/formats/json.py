"""JSON, bare or behind a registry's frame. Its schema only tells whether a field is encrypted."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypedDict

import msgspec

from korsketch import KorsketchError

from ...forgiving_json import parse_json
from ...paths import Path
from ..record import Record
from ..schemas import Schema
from ..values import EACH, WHOLE, Partial, Unreadable, Wanted
from .base import Format
from .framing import frame_in, frame_in_header, frame_of
from .json_schema import tags_along


class Json(Format):
    name, title = "json", "JSON"

    def documents(self, records: Sequence[Record]) -> list[object]:
        if not self.schemas.has_registry:
            return self._decoded(records)
        pairs = list(zip(records, self.parts(records), strict=True))
        if not any(record.headers != b"\0" or (data and not data[0]) for record, data in pairs):  # none names a schema
            return self._decoded(records)
        schema_ids = [frame_in(record, data, self.part, False).schema_id for record, data in pairs]
        refusals = self._refusals_of(schema_ids)
        return [
            Partial(document, refusals[schema_id]) if refusals.get(schema_id) else document
            for document, schema_id in zip(self._decoded(records), schema_ids, strict=True)
        ]

    def plans(self, frames: Sequence[bytes]) -> dict[bytes, object]:
        schema_ids = {frame: frame_in_header(frame, False).schema_id for frame in frames}
        refusals = self._refusals_of(schema_ids.values())
        return {frame: True for frame, schema_id in schema_ids.items() if refusals.get(schema_id) == {}}

    def _refusals_of(self, schema_ids: Iterable[int | None]) -> dict[int | None, dict[Path, str]]:
        """For each that the registry has."""
        found = self.schemas.get(self.part, {each for each in schema_ids if each is not None})
        return {
            schema_id: self.refusals(schema, partial(_refusal, schema)) if schema.format == self.name else {}
            for schema_id, schema in found.items()
            if schema
        }

    def _decoded(self, records: Sequence[Record]) -> list[object]:
        """msgspec skips all but the wanted fields of a sound value. Any other is read whole."""
        documents, decode = [], self._decoder.decode
        parts: list[Any] = self.parts(records)
        with suppress(ValueError, RecursionError, TypeError):
            return list(map(decode, parts))
        for data in parts:
            if data and data[0] in (0, 3):
                data = frame_of(data).unwrap(data) or data
            try:
                documents.append(decode(data) if data else self.empty)
            except (ValueError, RecursionError):
                documents.append(self.read_whole(data or b""))
        return documents

    def read_whole(self, data: bytes) -> object:
        try:
            document = parse_json(data)
        except KorsketchError:
            return Unreadable(self._fault(data))
        if isinstance(document, dict) or WHOLE in self.wanted or (isinstance(document, list) and EACH in self.wanted):
            return document
        if isinstance(document, str) and document.lstrip().startswith(("{", "[", '"')):  # encoded twice
            return document
        is_batch = isinstance(document, list) and self.part == "value"
        cure = '; if it is an array of events, set events = "[]"' if is_batch else ""
        return Unreadable(f"the {self.part} is not a valid JSON object{cure}")

    def _fault(self, value: bytes) -> str:
        if value.count(b"{") + value.count(b"[") - value.count(b"}") - value.count(b"]") > 1000:
            return f"the {self.part} is cut short, and nested too deeply"
        if value.lstrip().startswith((b"{", b"[")) or (value.isascii() and min(value, default=0) > 8):
            return f"the {self.part} is not a valid JSON object"
        key = "format" if self.part == "value" else "key_format"
        return f'the {self.part} is not JSON in UTF-8; if it is Avro or Protobuf, set {key} = "avro" or "protobuf"'

    @cached_property
    def _decoder(self) -> msgspec.json.Decoder[Any]:
        return msgspec.json.Decoder(json_type(self.wanted, is_root=True))


def _refusal(schema: Schema, path: Path) -> str | None:
    try:
        return schema.encryption.refusal(tags_along(schema, path))
    except KorsketchError as error:
        return str(error)


def json_type(wanted: Wanted, is_root: bool = False) -> Any:
    """Below the root, text may hold more JSON, and null may stand for an object or an array."""
    if WHOLE in wanted:
        return Any
    fields = {name: json_type(inner) for name, inner in wanted.items() if name != EACH}
    make: Any = TypedDict
    kinds = make("Some", fields, total=False)
    if EACH in wanted:
        kinds = list[json_type(wanted[EACH])] | kinds  # type: ignore[misc]
    return kinds if is_root else kinds | str | None
