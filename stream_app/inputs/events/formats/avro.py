"""Avro, by a registry's schemas or by one from a file."""

import pathlib
from functools import partial

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from ...paths import Path
from ..columns import Columns
from ..schemas import Schema
from ..values import Values
from .avro_schema import Node, parse
from .avro_walk import Walk
from .framing import BARE, Frame
from .schema_format import Reader, SchemaFormat


class Avro(SchemaFormat):
    name, title, module = "avro", "Avro", "fastavro"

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

    def make_reader(self, schema: Schema, indexes: tuple[int, ...]) -> Reader:
        return partial(self._read, parse(schema))

    def _read(self, root: Node, values: Values) -> tuple[Columns, Ints]:
        columns, spare = Walk(values, self.paths).run(root, self.wanted)
        # Nothing vouches for a schema from a file, but that it accounts for every byte.
        return columns, np.flatnonzero(spare != 0 if self.schema else spare < 0)
