"""The formats of keys and values. Each reads only the wanted fields."""

from .avro import Avro
from .base import Format
from .delimited import Csv, Tsv
from .json import Json
from .protobuf import Protobuf

FORMATS: dict[str, type[Format]] = {each.name: each for each in (Json, Avro, Protobuf, Tsv, Csv)}

__all__ = ["FORMATS", "Format"]
