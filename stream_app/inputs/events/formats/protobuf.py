"""Protobuf, by a registry's schemas or by one from a file. The official library parses it."""

import pathlib
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Ints

from ...paths import Path
from ..columns import Columns, column_of
from ..schemas import Schema
from ..values import Values, windows
from .framing import APICURIO, GLUE, SINGLE, Frame
from .proto_files import is_named, load_file, messages_of
from .schema_format import Reader, SchemaFormat

if TYPE_CHECKING:
    from .proto_fields import SlimMessage

_RUN = 128  # values that are parsed in one call, and again one by one if any is damaged
_NO_MESSAGE = b"\0"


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

        fields, failed = {name: list[Any]() for name in slim.fields}, []
        for run, data in _runs(values):
            try:
                parsed = slim.parse_many(data).f1[:]
            except DecodeError:
                parsed = []
                for row in run:
                    try:
                        parsed.append(slim.parse(values[row] or b""))
                    except DecodeError:
                        failed.append(row)
                        parsed.append(slim.parse(b""))
            for name, convert in slim.fields.items():
                fields[name] += convert(parsed)
        columns = {
            path: column_of(fields[path[0]], path[1:]) if path and path[0] in fields else [None] * len(values)
            for path in self.paths
        }
        return columns, np.array(failed, np.int64)


def _runs(values: Values) -> Iterator[tuple[range, bytes | memoryview]]:
    """Some rows, and a message that has their values as its field 1. A call for each value would cost far more.

    What lies between two values is made to say so: it becomes a field 2, and then the tag and length of the next value.
    """
    starts, sizes, ends = values.starts, values.sizes, values.starts + values.sizes
    spare = starts[1:] - ends[:-1] - 7
    if len(values) < 2 or starts[0] < 4 or (sizes >> 21).any() or (spare >> 14).any():
        yield range(len(values)), _NO_MESSAGE
        return
    first = starts.item(0) - 4
    data = bytearray(memoryview(values.data)[first : ends[-1]])
    words = windows(data, 4, "<u")
    words[ends[:-1] - first] = 0x8012 | (spare & 127) << 8 | spare >> 7 << 16
    words[starts - 4 - first] = 0x80800A | (sizes & 127) << 8 | (sizes >> 7 & 127) << 16 | sizes >> 14 << 24
    for row in range(0, len(values), _RUN):
        run = range(row, min(row + _RUN, len(values)))
        yield run, memoryview(data)[starts.item(row) - 4 - first : ends.item(run[-1]) - first]
