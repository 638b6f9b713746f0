"""What every format does."""

import pathlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import ClassVar

from korsketch import KorsketchError

from ...paths import Path
from ..columns import Columns, Problems, column_paths, wanted_tree
from ..schemas import Schema, Schemas
from ..values import Values

Header = Callable[[str], list[bytes | None]]  # of each record, the header of that name
MAX_RECORD_BYTES = 32 * 2**20  # unpacked
EMPTY = "the {} is empty, a tombstone, over 32 MiB, or in a malformed batch"


class Format(ABC):
    """Reads the `part` of records, which is "key" or "value". One record never changes how another is read."""

    name: ClassVar[str]
    title: ClassVar[str]
    module: ClassVar[str | None] = None  # what it needs of the extra that has its name; it then needs schemas too

    def __init__(
        self,
        paths: Collection[Path],
        schemas: Schemas,
        part: str = "value",
        schema: Schema | None = None,
        message: str | None = None,
    ) -> None:
        self.paths, self.wanted = column_paths(paths), wanted_tree(paths)
        self.schemas, self.part, self.schema, self.message = schemas, part, schema, message

    @abstractmethod
    def columns(self, values: Values, header: Header) -> tuple[Columns, Problems]:
        """A column for each of `paths`, with None where a field is absent. May raise SchemasNeeded."""

    @classmethod
    def load_schema(cls, file: pathlib.Path) -> Schema:
        raise KorsketchError('describes Avro or Protobuf; set format = "avro" or "protobuf", or remove this key')

    @classmethod
    def meaning(cls, schema: Schema, message: str | None, path: Path) -> str:
        """The place and type that a schema gives to a field. Commits store a digest of it, so keep its spelling."""
        return ""
