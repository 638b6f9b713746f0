"""What every format does."""

import pathlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from operator import attrgetter
from typing import ClassVar

from korsketch import KorsketchError

from ...paths import Path
from ..record import Record
from ..schemas import Schema, Schemas
from ..values import EACH, Unreadable, wanted_tree


class Format(ABC):
    """Reads the `part` of records, which is "key" or "value". One record never changes how another is read."""

    name: ClassVar[str]
    title: ClassVar[str]
    module: ClassVar[str | None] = None  # what it needs of the extra that has its name
    needs_schemas: ClassVar[bool] = False

    def __init__(
        self,
        paths: Collection[Path],
        schemas: Schemas,
        part: str = "value",
        schema: Schema | None = None,
        message: str | None = None,
    ) -> None:
        self.paths, self.wanted = sorted(paths), wanted_tree(paths)
        self.empty = Unreadable(f"the {part} is empty, over 32 MiB, or in a malformed batch")
        self.schemas, self.part, self.schema, self.message = schemas, part, schema, message

    @abstractmethod
    def documents(self, records: Sequence[Record]) -> list[object]:
        """Each with at least the wanted fields, or Unreadable. May raise SchemasNeeded."""

    def plans(self, frames: Sequence[bytes]) -> dict[bytes, object]:
        """For the kernel: how to read what has each of these Confluent frames, or none. May raise SchemasNeeded."""
        return {}

    def refusals(self, schema: Schema, of: Callable[[Path], str | None]) -> dict[Path, str]:
        """Why some of the wanted paths cannot be read."""
        if schema.encryption.is_whole:
            return dict.fromkeys(self.paths, f"the schema's rules encrypt the whole {self.part}; read a decrypted copy")
        return {path: why for path in self.paths if (why := of(tuple(name for name in path if name != EACH)))}

    def parts(self, records: Sequence[Record]) -> list[bytes | None]:
        return list(map(attrgetter(self.part), records))

    @classmethod  # noqa: B027
    def check_path(cls, path: Path) -> None:
        """Refuses one that no record of this format can have."""

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        raise KorsketchError('describes Avro or Protobuf; set format = "avro" or "protobuf", or remove this key')

    @classmethod
    def meaning(cls, schema: Schema, message: str | None, path: Path) -> str:
        """The place and type that a schema gives to a field. Commits store a digest of it, so keep its spelling."""
        return ""
