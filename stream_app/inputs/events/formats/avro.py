"""Avro, by a registry's schemas or by one from a file."""

import pathlib

from korsketch import KorsketchError

from ...paths import Path
from ..schemas import Schema
from .avro_datum import DatumReader
from .avro_schema import flattened, parse
from .framing import BARE, Frame
from .schema_format import MISMATCH, Reader, SchemaFormat


class Avro(SchemaFormat):
    name, title = "avro", "Avro"

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        try:
            schema = Schema(cls.name, (file.read_bytes().decode("utf-8-sig"),))
        except UnicodeDecodeError:
            raise KorsketchError("the file is not text in UTF-8; give an .avsc file") from None
        parse(schema)
        return schema

    @classmethod
    def meaning(cls, schema: Schema, message: str | None, path: Path) -> str:
        return " ".join(parse(schema).along(path))

    def readings(self, frame: Frame) -> list[Frame]:
        """A bare value may begin as a frame does, by chance."""
        return [Frame(BARE), frame] if frame.size else [frame]

    def make_reader(self, schema: Schema, message: tuple[int, ...] | str) -> Reader:
        root, datum = parse(schema), DatumReader()
        refusals = self.refusals(schema, lambda path: schema.encryption.refusal(root.texts_along(path)))
        if root.kind == "bytes" and not self.schema:  # Confluent's serializers write these raw, with no length
            return Reader(root.meaning, None, refusals)

        def read(data: bytes) -> object:
            try:
                document, end = datum.read(root, self.wanted, data, 0, 0)
            except IndexError:
                return MISMATCH
            # Nothing vouches for a schema from a file, but that it accounts for every byte.
            return MISMATCH if end > len(data) or (self.schema and end < len(data)) else document

        return Reader(read, flattened(root, {name for path in self.paths for name in path}), refusals)
