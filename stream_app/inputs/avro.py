"""Avro values in the Confluent wire format: a zero byte, a four-byte schema id, and the datum."""

import io
import json
from collections.abc import Collection
from typing import Any

from korsketch import KorsketchError

from .json_fields import Columns, Problems
from .source import Path, dig, plain_value

_MAX_SCHEMAS = 10_000


class SchemasNeeded(Exception):
    """The batch was not read. Read it again once these schemas have been looked up."""

    def __init__(self, schema_ids: set[int]) -> None:
        self.schema_ids = schema_ids


class Schemas:
    """The schemas looked up so far. None stands for an id that has no Avro schema."""

    def __init__(self) -> None:
        self.parsed: dict[int, Any] = {}

    def learn(self, found: dict[int, list[str] | None]) -> None:
        """Takes, for each id, the schemas that it refers to and then its own."""
        from fastavro import parse_schema

        if len(self.parsed) > _MAX_SCHEMAS:
            self.parsed.clear()
        for schema_id, texts in found.items():
            named: dict[str, Any] = {}
            self.parsed[schema_id] = None
            try:
                for text in texts or ():
                    self.parsed[schema_id] = parse_schema(json.loads(text), named)
            except Exception:  # fastavro raises many kinds
                self.parsed[schema_id] = None

    def forget_unknown(self) -> None:
        """An id that the registry lacked may have been registered since."""
        self.parsed = {schema_id: schema for schema_id, schema in self.parsed.items() if schema is not None}


class AvroFields:
    def __init__(self, paths: Collection[Path], schemas: Schemas) -> None:
        from fastavro import schemaless_reader

        self._paths, self._schemas, self._reader = paths, schemas, schemaless_reader

    def columns(self, values: list[bytes | None]) -> tuple[Columns, Problems]:
        schema_ids = [int.from_bytes(v[1:5]) if v and len(v) >= 5 and v[0] == 0 else None for v in values]
        if needed := {n for n in schema_ids if n is not None and n not in self._schemas.parsed}:
            raise SchemasNeeded(needed)
        rows, problems = [], {}
        for row, (value, schema_id) in enumerate(zip(values, schema_ids, strict=True)):
            try:
                rows.append(self._read(value, schema_id))
            except KorsketchError as error:
                problems[row] = str(error)
                rows.append(None)
        return {path: [plain_value(dig(row, path)) for row in rows] for path in self._paths}, problems

    def _read(self, value: bytes | None, schema_id: int | None) -> object:
        if value is None or schema_id is None:
            raise KorsketchError("the value is not in the schema registry's wire format")
        if self._schemas.parsed[schema_id] is None:
            raise KorsketchError("the registry has no Avro schema with the value's schema id")
        try:
            return self._reader(io.BytesIO(value[5:]), self._schemas.parsed[schema_id], None)
        except Exception:  # fastavro raises many kinds, and their messages may hold an id
            raise KorsketchError("the value does not match its Avro schema") from None
