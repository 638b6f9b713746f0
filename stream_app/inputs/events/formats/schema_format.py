"""What Avro and Protobuf share: a schema from a file or a registry, and a reader made for each schema."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

from korsketch import KorsketchError

from ...paths import Path
from ..record import Record
from ..schemas import Schema
from ..values import Partial, Unreadable
from . import framing
from .base import Format
from .framing import BAD_HEADER, Frame

MISMATCH = object()
_MAX_READERS = 1000


class Reader(NamedTuple):
    read: Callable[[bytes], object]  # gives MISMATCH where the bytes do not match the schema
    plan: object  # the same for the kernel, if it can do it
    refusals: dict[Path, str]


class SchemaFormat(Format):
    needs_schemas = True
    indexed: ClassVar[bool] = False  # whether a frame also names a message of the schema

    @abstractmethod
    def make_reader(self, schema: Schema, message: tuple[int, ...] | str) -> Reader:
        """Raises KorsketchError if there can be none."""

    @abstractmethod
    def readings(self, frame: Frame) -> list[Frame]:
        """With a schema from a file, the frames to try in turn on a value that seems to have this one."""

    def documents(self, records: Sequence[Record]) -> list[object]:
        parts = self.parts(records)
        frames = [framing.frame_in(r, data, self.part, self.indexed) for r, data in zip(records, parts, strict=True)]
        distinct = set(frames)
        named = set() if self.schema else {frame.schema_id for frame in distinct if frame.schema_id is not None}
        schemas = self.schemas.get(self.part, named)
        attempts = {frame: self.attempts(frame, schemas) for frame in distinct}
        return [self._read(data or b"", attempts[frame]) for data, frame in zip(parts, frames, strict=True)]

    def attempts(self, frame: Frame, schemas: dict[int, Schema | None]) -> list[tuple[Frame, Reader]] | Unreadable:
        """The ways to try in turn on a part that has this frame."""
        try:
            schema, found = self._schema_of(frame, schemas), []
            for reading in self.readings(frame) if self.schema else [frame]:
                if isinstance(reader := self._readers(schema, reading.message), str):
                    return Unreadable(reader)
                found.append((reading, reader))
        except KorsketchError as error:
            return Unreadable(str(error))
        return found

    def plans(self, frames: Sequence[bytes]) -> dict[bytes, object]:
        parsed = {data: framing.frame_in_header(data, self.indexed) if data else Frame(framing.BARE) for data in frames}
        named = set() if self.schema else {frame.schema_id for frame in parsed.values() if frame.schema_id is not None}
        schemas = self.schemas.get(self.part, named)
        found = {data: self.attempts(frame, schemas) for data, frame in parsed.items() if frame.kind != BAD_HEADER}
        readers = {data: attempts[0][1] for data, attempts in found.items() if isinstance(attempts, list)}
        return {
            data: reader.plan for data, reader in readers.items() if reader.plan is not None and not reader.refusals
        }

    def _read(self, data: bytes, attempts: list[tuple[Frame, Reader]] | Unreadable) -> object:
        if isinstance(attempts, Unreadable):
            return attempts
        for frame, reader in attempts:
            bare = frame.unwrap(data)
            document = MISMATCH if bare is None else reader.read(bare)
            if document is not MISMATCH:
                return Partial(document, reader.refusals) if reader.refusals else document
        cure = "; check that schema is the very one that the producer uses" if self.schema else ""
        mismatch = Unreadable(f"the {self.part} does not match its {self.title} schema, or is nested too deeply{cure}")
        return Partial(mismatch, reader.refusals) if reader.refusals else mismatch

    def _schema_of(self, frame: Frame, schemas: dict[int, Schema | None]) -> Schema:
        if frame.kind == framing.EMPTY:
            raise KorsketchError(self.empty.reason)
        if self.schema:
            return self.schema
        if frame.schema_id is None:
            raise framing.refusal(frame, self.part)
        schema = schemas[frame.schema_id]
        key = "format" if self.part == "value" else "key_format"
        lack = f"the registry has no {self.title} schema with the {self.part}'s schema id"
        if schema is None:  # Karapace answers alike for one that may not be read
            raise KorsketchError(
                f"{lack}, or hides it from this login; check {key}, the registry's url, and the login's right to read "
                "the subject"
            )
        if schema.format != self.name:
            raise KorsketchError(f'{lack}; set {key} = "{schema.format}"')
        return schema

    @cached_property
    def _readers(self) -> Callable[[Schema, tuple[int, ...] | str], Reader | str]:
        @lru_cache(_MAX_READERS)
        def reader_or_reason(schema: Schema, message: tuple[int, ...] | str) -> Reader | str:
            try:
                return self.make_reader(schema, message)
            except KorsketchError as error:
                return str(error)

        return reader_or_reason
