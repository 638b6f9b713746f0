"""The formats of keys and values. Each reads only the wanted fields, of many records at once."""

from .avro import Avro
from .base import Format
from .json import Json
from .protobuf import Protobuf

FORMATS: dict[str, type[Format]] = {each.name: each for each in (Json, Avro, Protobuf)}

__all__ = ["FORMATS", "Format"]
