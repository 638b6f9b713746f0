"""The former place of these names."""

from .schemas import Schemas, SchemasNeeded

__all__ = ["Schemas", "SchemasNeeded"]
