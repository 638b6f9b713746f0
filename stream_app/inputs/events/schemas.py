"""The schemas that a worker has looked up."""

from dataclasses import dataclass
from itertools import islice

GUID = 2**128  # a schema's GUID, plus this, serves as its id
_MAX_SCHEMAS = 10_000
# A schema after those that it refers to: Avro's as texts, and Protobuf's by the names of their files.
Found = list[str] | dict[str, str] | None


@dataclass(frozen=True)
class Schema:
    format: str
    texts: tuple[str, ...]  # its own is the last
    names: tuple[str, ...] = ()


class SchemasNeeded(Exception):
    """The batch was not read. Read it again once these schemas have been looked up."""

    def __init__(self, schema_ids: set[int]) -> None:
        self.schema_ids = schema_ids


class Schemas:
    """None stands for an id that the registry has no Avro or Protobuf schema for."""

    def __init__(self) -> None:
        self._known: dict[int, Schema | None] = {}
        self._awaited: set[int] = set()

    def get(self, schema_ids: set[int]) -> dict[int, Schema | None]:
        if needed := schema_ids - self._known.keys():
            self._awaited = schema_ids
            raise SchemasNeeded(needed)
        found = {schema_id: self._known.pop(schema_id) for schema_id in schema_ids}
        self._known |= found  # the last to be forgotten
        return found

    def learn(self, found: dict[int, Found]) -> None:
        # What a waiting batch already has must stay, or it would ask in turns for ever.
        spare = (schema_id for schema_id in self._known if schema_id not in self._awaited)
        for schema_id in list(islice(spare, max(len(self._known) - _MAX_SCHEMAS, 0))):
            del self._known[schema_id]
        for schema_id, texts in found.items():
            if isinstance(texts, dict):
                self._known[schema_id] = Schema("protobuf", tuple(texts.values()), tuple(texts))
            else:
                self._known[schema_id] = Schema("avro", tuple(texts)) if texts else None

    def forget_unknown(self) -> None:
        """An id that the registry lacked may have been registered since."""
        self._known = {schema_id: schema for schema_id, schema in self._known.items() if schema}
