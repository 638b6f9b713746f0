"""The keys of `[sketch]`, which a stream and an alliance's file take too."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from korsketch import Layout
from korsketch.internal import KINDS, MAX_CELLS, Scheme, WeightTable, checks

from ..inputs.files.ids import read_weights
from .table import Table

SKETCH_KEYS = ("kind", "buckets", "levels", "seed", "normalize", "weights")


@dataclass(frozen=True)
class SketchSettings:
    kind: str = "presampled"
    layout: Layout = Layout()  # noqa: RUF009 (it is frozen)
    normalize: tuple[str, ...] = ()
    weights: Path | None = None


def read_sketch(table: Table, defaults: SketchSettings) -> SketchSettings:
    kind = KINDS[table.choice("kind", KINDS) or defaults.kind]
    if kind.keeps_ids:
        raise table.error("kind", f'the {kind} kind is for files only; use "presampled" or "occupancy"')
    layout = defaults.layout
    for key in ("buckets", "levels", "seed"):
        with table.about(key):
            layout = replace(layout, **{key: table.values.get(key, getattr(layout, key))})
    if layout.buckets * layout.levels > MAX_CELLS:
        raise table.error("buckets", f"buckets × levels must be at most {MAX_CELLS:,} to fit a record; lower one")
    with table.about("normalize"):
        steps = checks.steps(table.values.get("normalize", defaults.normalize))
    return SketchSettings(kind.name, layout, steps, table.file("weights") or defaults.weights)


def read_scheme(table: Table, defaults: SketchSettings) -> tuple[Scheme, WeightTable]:
    sketch = read_sketch(table, defaults)
    with table.about("weights"):
        saved = sketch.weights.stat().st_mtime_ns if sketch.weights else 0
        weights = _weight_table(sketch.weights, saved, sketch.layout.seed, sketch.normalize)
    return Scheme(KINDS[sketch.kind], sketch.layout, weights.digest, sketch.normalize), weights


@lru_cache(maxsize=8)
def _weight_table(path: Path | None, saved: int, seed: int, steps: tuple[str, ...]) -> WeightTable:
    """Streams share one table in memory, until its file is saved again."""
    return WeightTable(read_weights(str(path)) if path else {}, seed, steps)
