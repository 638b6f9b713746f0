"""A module for each kind of sketch."""

from ..errors import one_of
from ..scheme import Scheme
from .base import Kind
from .occupancy import OCCUPANCY
from .presampled import PRESAMPLED
from .set import SET

__all__ = ["KINDS", "OCCUPANCY", "PRESAMPLED", "SET", "Kind", "kind_named", "kind_of"]
KINDS: dict[str, Kind] = {kind.name: kind for kind in (PRESAMPLED, OCCUPANCY, SET)}


def kind_named(name: object) -> Kind:
    return KINDS[one_of("kind", name, KINDS)]


def kind_of(scheme: Scheme) -> Kind:
    return KINDS[scheme.kind.name]
