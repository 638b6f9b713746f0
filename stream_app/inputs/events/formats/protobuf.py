"""Protobuf, by a registry's schemas or by one from a file. The official library parses it."""

import pathlib

from korsketch import KorsketchError

from ...paths import Path
from ..schemas import Schema
from .framing import APICURIO, GLUE, SINGLE, Frame
from .proto_files import is_named, load_file, messages_of
from .schema_format import Reader, SchemaFormat


class Protobuf(SchemaFormat):
    name, title, module = "protobuf", "Protobuf", "google.protobuf"
    indexed = True

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        return load_file(file)

    @classmethod
    def meaning(cls, schema: Schema, message: str | None, path: Path) -> str:
        messages = messages_of(schema)
        return " ".join(messages.along(messages.named(message), path))

    def readings(self, frame: Frame) -> list[Frame]:
        """No message begins with a byte under 8, so such a frame is certain."""
        if frame.kind in (GLUE, APICURIO) and frame.size:  # each puts more of its own before the message
            raise KorsketchError(
                f"the {self.part} is Protobuf in {frame.kind}'s framing, which is not read; "
                "have the producer write it bare, or in Confluent's wire format"
            )
        return [Frame("") if frame.kind == SINGLE else frame]

    def make_reader(self, schema: Schema, indexes: tuple[int, ...]) -> Reader:
        from .proto_message import message_reader
        from .proto_plan import Planner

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
        fields = Planner(messages).fields(message, self.wanted)
        try:
            return Reader(message_reader(fields), fields)
        except (TypeError, ValueError):
            raise KorsketchError("the schema is not a valid Protobuf descriptor; register it again") from None
