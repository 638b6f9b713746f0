"""The schemas that a worker has looked up."""

from copy import copy
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Self

from .encryption import Encryption

GUID = 2**128  # a schema's GUID, plus this, serves as its id
_MAX_SCHEMAS = 10_000


@dataclass(frozen=True)
class Schema:
    format: str
    texts: tuple[str, ...]  # those that it refers to, and then its own
    names: tuple[str, ...] = ()  # by which it refers to them
    encryption: Encryption = field(default_factory=Encryption)


class SchemaName(NamedTuple):
    """With Confluent's contexts, one id means different schemas under different subjects."""

    subject: str
    id: int


Found = dict[SchemaName, Schema | None]  # None where the registry gives none


class SchemasNeeded(Exception):
    """The batch was not read. Read it again once these schemas have been looked up."""

    def __init__(self, names: set[SchemaName]) -> None:
        self.names = names


class Schemas:
    def __init__(self, has_registry: bool = False) -> None:
        self.has_registry, self._topic = has_registry, ""
        self._known: Found = {}
        self._awaited: set[SchemaName] = set()

    def of(self, topic: str) -> Self:
        """The same cache, for the reader of one topic."""
        view = copy(self)
        view._topic = topic
        return view

    def get(self, part: str, schema_ids: set[int]) -> dict[int, Schema | None]:
        """Of the topic's "key" or "value"."""
        names = {SchemaName(f"{self._topic}-{part}", schema_id) for schema_id in schema_ids}
        if needed := names - self._known.keys():
            self._awaited.clear()
            self._awaited.update(names)
            raise SchemasNeeded(needed)
        found = {name: self._known.pop(name) for name in names}
        self._known.update(found)  # the last to be forgotten
        return {name.id: schema for name, schema in found.items()}

    def learn(self, found: Found) -> None:
        # What a waiting batch already has must stay, or it would ask in turns for ever.
        spare = (name for name in self._known if name not in self._awaited)
        for name in list(islice(spare, max(len(self._known) - _MAX_SCHEMAS, 0))):
            del self._known[name]
        self._known.update(found)

    def forget_unknown(self) -> None:
        """An id that the registry lacked may have been registered since."""
        for name in [name for name, schema in self._known.items() if schema is None]:
            del self._known[name]
