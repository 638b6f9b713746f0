"""Protobuf, by a registry's schemas or by one from a file. The official library parses it."""

import pathlib
from functools import partial
from typing import TYPE_CHECKING, Any

from korsketch import KorsketchError
from korsketch.internal import Ints

from ..columns import Columns, column_of
from ..schemas import Schema
from ..values import Values
from .framing import APICURIO, GLUE, SINGLE, Frame
from .proto_files import is_named, load_file, messages_of
from .schema_format import Reader, SchemaFormat, rows_of

if TYPE_CHECKING:
    from .proto_fields import SlimMessage


class Protobuf(SchemaFormat):
    name, title, module = "protobuf", "Protobuf", "google.protobuf"
    indexed = True

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        return load_file(file)

    def readings(self, frame: Frame) -> list[Frame]:
        """No message begins with a byte under 8, so such a frame is certain."""
        if frame.kind in (GLUE, APICURIO) and frame.size:  # each puts more of its own before the message
            raise KorsketchError(
                f"the {self.part} is Protobuf in {frame.kind}'s framing, which is not read; "
                "have the producer write it bare, or in Confluent's wire format"
            )
        return [Frame("") if frame.kind == SINGLE else frame]

    def make_reader(self, schema: Schema, indexes: tuple[int, ...]) -> Reader:
        from .proto_fields import SlimMessage

        messages = messages_of(schema)
        message = messages.at(indexes) if indexes else None
        if message is None and self.schema:  # the file may hold only the message that is needed
            message = messages.named(self.message)
        if message is None:
            raise KorsketchError(f"the {self.part} names a message that its schema lacks; correct the producer")
        if self.message and not is_named(message.name, self.message):
            raise KorsketchError(
                f"the {self.part} is a message of another type; check message, or leave such events out by where_header"
            )
        try:
            return partial(self._read, SlimMessage(messages, message, self.wanted))
        except (TypeError, ValueError):
            raise KorsketchError("the schema is not a valid Protobuf descriptor; register it again") from None

    def _read(self, slim: "SlimMessage", values: Values) -> tuple[Columns, Ints]:
        from google.protobuf.message import DecodeError

        parsed: list[Any] = []
        failed, rest = [], map(slim.parse, values.each)
        while len(parsed) < len(values):
            try:
                parsed.extend(rest)  # keeps what came before a failure, and resumes after it
            except DecodeError:
                failed.append(len(parsed))
                parsed.append(slim.parse(b""))
        fields = {name: convert(parsed) for name, convert in slim.fields.items()}
        columns = {
            path: column_of(fields[path[0]], path[1:]) if path and path[0] in fields else [None] * len(values)
            for path in self.paths
        }
        return columns, rows_of(failed)
