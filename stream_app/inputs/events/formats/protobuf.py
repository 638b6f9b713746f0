"""Protobuf, by a registry's schemas or by one from a file. The official library parses it."""

import pathlib
from functools import partial

from korsketch import KorsketchError

from ...paths import Path
from ..schemas import Schema
from .framing import APICURIO, GLUE, SINGLE, Frame
from .proto_files import files_of, load_file, messages_of
from .proto_types import Messages, is_named
from .schema_format import Reader, SchemaFormat


class Protobuf(SchemaFormat):
    name, title, module = "protobuf", "Protobuf", "google.protobuf"
    indexed = True

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        return load_file(file)

    @classmethod
    def meaning(cls, schema: Schema, message: str | None, path: Path) -> str:
        messages = Messages(files_of(schema))
        return " ".join(messages.along(messages.named(message), path))

    def readings(self, frame: Frame) -> list[Frame]:
        """No message begins with a byte under 8, so such a frame is certain."""
        # Each of these puts more of its own before the message.
        if frame.kind in (GLUE, APICURIO) and frame.size and not frame.message:
            raise KorsketchError(
                f"the {self.part} is Protobuf in {frame.kind}'s framing, which is not read; "
                "have the producer write it bare, or in Confluent's wire format"
            )
        return [Frame("") if frame.kind == SINGLE else frame]

    def make_reader(self, schema: Schema, message: tuple[int, ...] | str) -> Reader:
        from .proto_message import message_reader
        from .proto_plan import Planner, refusal_of

        messages = messages_of(schema)
        found = messages.find(message)
        # The file may hold only the message that is needed, and so at another index.
        if found is None and self.schema and not isinstance(message, str):
            found = messages.named(self.message)
        if found is None:
            raise KorsketchError(
                f"the {self.part} names no message of its schema; have the producer write Confluent's indexes, or "
                "Apicurio's name of the type"
            )
        if self.message and not is_named(found.name, self.message):
            raise KorsketchError(
                f"the {self.part} is a message of another type; check message, or leave such events out by where_header"
            )
        fields = Planner(messages).fields(found, self.wanted)
        refusals = self.refusals(schema, partial(refusal_of, messages, schema.encryption, found))
        try:
            return Reader(message_reader(fields), fields, refusals)
        except (TypeError, ValueError):
            raise KorsketchError("the schema is not a valid Protobuf descriptor; register it again") from None
