"""A module for each kind of sketch."""

from ..errors import one_of
from .base import Kind
from .occupancy import OCCUPANCY
from .presampled import PRESAMPLED
from .set import SET

__all__ = ["KINDS", "OCCUPANCY", "PRESAMPLED", "SET", "Kind", "kind_named"]
KINDS: dict[str, Kind] = {kind.name: kind for kind in (PRESAMPLED, OCCUPANCY, SET)}


def kind_named(name: object) -> Kind:
    return KINDS[one_of("kind", name, KINDS)]
