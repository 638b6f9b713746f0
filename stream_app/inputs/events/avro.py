"""Avro values in the Confluent wire format: a zero byte, a four-byte schema id, and the datum."""

import io
import json
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from korsketch import KorsketchError

from .json_fields import Columns, Problems
from .source import Path, dig, plain_value
from .values import Values

_MAX_SCHEMAS = 10_000


class SchemasNeeded(Exception):
    """The batch was not read. Read it again once these schemas have been looked up."""

    def __init__(self, schema_ids: set[int]) -> None:
        self.schema_ids = schema_ids


class Schemas:
    """The schemas looked up so far. None stands for an id that has no Avro schema."""

    def __init__(self) -> None:
        self.readers: dict[int, Callable[[io.BytesIO], object] | None] = {}

    def learn(self, found: dict[int, list[str] | None]) -> None:
        """Takes, for each id, the schemas that it refers to and then its own."""
        from fastavro import _read_py, parse_schema, schemaless_reader

        if len(self.readers) > _MAX_SCHEMAS:
            self.readers.clear()
        for schema_id, texts in found.items():
            named: dict[str, Any] = {}
            try:
                schemas = [parse_schema(json.loads(text), named) for text in texts or ()]
                # A value of a recursive schema can nest deep enough to overflow the compiled reader's stack.
                read = _read_py.schemaless_reader if any(map(_is_recursive, schemas)) else schemaless_reader
                self.readers[schema_id] = (
                    partial(read, writer_schema=schemas[-1], reader_schema=None) if schemas else None
                )
            except Exception:  # fastavro raises many kinds
                self.readers[schema_id] = None

    def forget_unknown(self) -> None:
        """An id that the registry lacked may have been registered since."""
        self.readers = {schema_id: read for schema_id, read in self.readers.items() if read is not None}


def _is_recursive(schema: Any, within: tuple[str, ...] = ()) -> bool:
    if isinstance(schema, list):
        return any(_is_recursive(branch, within) for branch in schema)
    if not isinstance(schema, dict):
        return schema in within
    inner = [schema.get(key) for key in ("type", "items", "values")] + [f["type"] for f in schema.get("fields", ())]
    return _is_recursive(inner, (*within, schema["name"]) if "fields" in schema else within)


def _schema_id(value: bytes | None) -> int | None:
    """An id is a signed integer, and a registry cannot even be asked about a negative one."""
    return int.from_bytes(value[1:5]) if value and len(value) >= 5 and value[0] == 0 and value[1] < 128 else None


class AvroFields:
    def __init__(self, paths: Collection[Path], schemas: Schemas) -> None:
        self._paths, self._schemas = paths, schemas

    def columns(self, values: Values) -> tuple[Columns, Problems]:
        schema_ids = list(map(_schema_id, values.each))
        if needed := {n for n in schema_ids if n is not None and n not in self._schemas.readers}:
            raise SchemasNeeded(needed)
        rows, problems = [], {}
        for row, (value, schema_id) in enumerate(zip(values.each, schema_ids, strict=True)):
            try:
                rows.append(self._read(value, schema_id))
            except KorsketchError as error:
                problems[row] = str(error)
                rows.append(None)
        return {path: [plain_value(dig(row, path)) for row in rows] for path in self._paths}, problems

    def _read(self, value: bytes | None, schema_id: int | None) -> object:
        if value is None or schema_id is None:
            raise KorsketchError("the value is not in the schema registry's wire format")
        if (read := self._schemas.readers[schema_id]) is None:
            raise KorsketchError("the registry has no Avro schema with the value's schema id")
        try:
            return read(io.BytesIO(value[5:]))
        except Exception:  # fastavro raises many kinds, and their messages may hold an id
            raise KorsketchError("the value does not match its Avro schema, or is nested too deeply") from None
