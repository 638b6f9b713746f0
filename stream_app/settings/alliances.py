"""An alliance's file."""

import os
from pathlib import Path

from korsketch import KorsketchError
from korsketch.internal import Terms, WeightTable, checks

from ..inputs.files.text import read_small_text
from .sketches import SKETCH_KEYS, SketchSettings, read_scheme
from .table import MAX_BYTES, Table, parse_toml

ALLIANCE_KEYS = ("epsilon", "honest", "partners", *SKETCH_KEYS)


def load_alliance(path: Path) -> tuple[Terms, WeightTable]:
    try:
        table = Table("", parse_toml(read_small_text(str(path), MAX_BYTES)), path.parent, ALLIANCE_KEYS)
        partners = table.table("partners", None)
        for key in ALLIANCE_KEYS:
            if not isinstance(partners.values.get(key, ""), str):
                raise partners.error(key, "is a setting of the alliance; move its line above [partners]")
        table.require("epsilon", "1.0, above [partners]")
        scheme, weights = read_scheme(table, SketchSettings())
        if scheme.kind.name != "presampled":
            raise table.error("kind", "shares are pre-sampled, as only that kind merges by XOR; remove this key")
        return checks.terms(partners.values, table.values["epsilon"], table.values.get("honest"), scheme), weights
    except KorsketchError as error:
        raise KorsketchError(f"{path}: {error}") from None


def read_alliance(table: Table) -> tuple[Terms, WeightTable]:
    """The one that a stream or a merge names."""
    table.require("alliance", '"alliance.toml"')
    path = table.file("alliance") or Path()
    with table.about("alliance"):
        return load_alliance(path)


def is_alliance(name: str) -> bool:
    """A pipe can be read only once, so it is left unread and taken for a configuration."""
    try:
        return os.path.isfile(name) and "partners" in parse_toml(read_small_text(name, MAX_BYTES))
    except KorsketchError:
        return False
