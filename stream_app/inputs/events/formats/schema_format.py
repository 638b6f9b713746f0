"""What Avro and Protobuf share: a schema from a file or a registry, and a reader made for each schema."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import ClassVar

from korsketch import KorsketchError
from korsketch.internal import Ints

from ..columns import Columns, Problems, gather
from ..schemas import Schema
from ..values import Values
from . import framing
from .base import EMPTY, Format, Header
from .framing import Frame

Reader = Callable[[Values], tuple[Columns, Ints]]  # also gives the rows that do not match the schema
_MAX_READERS = 1000


class SchemaFormat(Format):
    indexed: ClassVar[bool] = False  # whether a frame also names a message of the schema

    @abstractmethod
    def make_reader(self, schema: Schema, indexes: tuple[int, ...]) -> Reader:
        """Raises KorsketchError if there can be none."""

    @abstractmethod
    def readings(self, frame: Frame) -> list[Frame]:
        """With a schema from a file, the frames to try in turn on a value that seems to have this one."""

    def columns(self, values: Values, header: Header) -> tuple[Columns, Problems]:
        groups = framing.split_by_frame(values, header, self.part, self.indexed)
        named = set() if self.schema else {frame.schema_id for frame in groups if frame.schema_id is not None}
        schemas, parts, problems = self.schemas.get(named), [], dict[int, str]()
        for frame, rows in groups.items():
            try:
                schema = self._schema_of(frame, schemas)
                for reading in self.readings(frame) if self.schema else [frame]:
                    if isinstance(reader := self._readers(schema, reading.indexes), str):
                        raise KorsketchError(reader)
                    columns, failed = reader(reading.unwrap(values.take(rows)))
                    parts.append((rows, columns))
                    if not len(rows := rows[failed]):
                        break
                cure = "; check that schema is the very one that the producer uses" if self.schema else ""
                why = f"the {self.part} does not match its {self.title} schema, or is nested too deeply{cure}"
            except KorsketchError as error:
                why = str(error)
            problems |= dict.fromkeys(rows.tolist(), why)
        return gather(self.paths, len(values), parts), problems

    def _schema_of(self, frame: Frame, schemas: dict[int, Schema | None]) -> Schema:
        if frame.kind == framing.EMPTY:
            raise KorsketchError(EMPTY.format(self.part))
        if self.schema:
            return self.schema
        if frame.schema_id is None:
            raise framing.refusal(frame, self.part)
        schema = schemas[frame.schema_id]
        if schema is None or schema.format != self.name:
            key = "format" if self.part == "value" else "key_format"
            cure = f'set {key} = "{schema.format}"' if schema else f"check {key} and the registry's url"
            raise KorsketchError(f"the registry has no {self.title} schema with the {self.part}'s schema id; {cure}")
        return schema

    @cached_property
    def _readers(self) -> Callable[[Schema, tuple[int, ...]], Reader | str]:
        @lru_cache(_MAX_READERS)
        def reader_or_reason(schema: Schema, indexes: tuple[int, ...]) -> Reader | str:
            try:
                return self.make_reader(schema, indexes)
            except KorsketchError as error:
                return str(error)

        return reader_or_reason
