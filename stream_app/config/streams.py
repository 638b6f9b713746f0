"""The `[sketch]` table and the `[streams.NAME]` tables."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from korsketch import Layout
from korsketch.internal import (
    KINDS,
    PRESAMPLED,
    Kind,
    Scheme,
    WeightTable,
    cell_count,
    checked_cost,
    checked_steps,
    number,
)

from ..inputs.files.ids import read_weights
from ..windows.times import DAY, SECOND, format_duration
from .model import Stream
from .sources import SOURCE_KEYS, read_source
from .table import Table

SKETCH_KEYS = ("kind", "buckets", "levels", "seed", "normalize", "weights")
STREAM_KEYS = (
    "topic",
    *SOURCE_KEYS,
    "window",
    "snapshot_every",
    "grace",
    "epsilon",
    "budget",
    "start",
    "end",
    *SKETCH_KEYS,
)
TOPIC = r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}", "a topic's name: letters, digits, '.', '_' and '-'"
_MAX_CELLS = 2**22  # a release then fits Kafka's default limit of 1 MB a record
_MAX_SNAPSHOTS_A_WINDOW = 1440
_MAX_WINDOW = 36_600 * DAY


@dataclass(frozen=True)
class SketchSettings:
    kind: Kind = PRESAMPLED
    layout: Layout = Layout()  # noqa: RUF009 (it is frozen)
    normalize: tuple[str, ...] = ()
    weights: Path | None = None


def read_sketch(table: Table, defaults: SketchSettings) -> SketchSettings:
    kind = KINDS[table.choice("kind", KINDS) or defaults.kind.name]
    if kind.keeps_ids:
        raise table.error("kind", f'the {kind} kind is for files only; use "presampled" or "occupancy"')
    layout = defaults.layout
    for key in ("buckets", "levels", "seed"):
        with table.about(key):
            layout = replace(layout, **{key: table.values.get(key, getattr(layout, key))})
    if cell_count(layout) > _MAX_CELLS:
        raise table.error("buckets", f"buckets × levels must be at most {_MAX_CELLS:,} to fit a record; lower one")
    with table.about("normalize"):
        steps = checked_steps(table.values.get("normalize", defaults.normalize))
    return SketchSettings(kind, layout, steps, table.file("weights") or defaults.weights)


def read_stream(name: str, table: Table, defaults: SketchSettings, has_registry: bool) -> Stream:
    table.require("topic", '"web-events"')
    topic = table.text("topic", *TOPIC) or ""
    source, sketch = read_source(table, has_registry), read_sketch(table, defaults)
    window, pane = _window_and_pane(table)
    table.require("epsilon", "1.0, the privacy cost of each window")
    with table.about("epsilon"):
        epsilon, _ = checked_cost(table.values["epsilon"], window // pane)
    with table.about("budget"):
        budget = number("the budget", table.values["budget"], epsilon, 1e12) if "budget" in table else None
    start, end = table.moment("start"), table.moment("end")
    if start is not None and end is not None and end <= start:
        raise table.error("end", "must be later than start")
    with table.about("weights"):
        saved = sketch.weights.stat().st_mtime_ns if sketch.weights else 0
        weights = _weight_table(sketch.weights, saved, sketch.layout.seed, sketch.normalize)
    scheme = Scheme(sketch.kind, sketch.layout, weights.digest, sketch.normalize)
    grace = table.duration("grace", 30 * SECOND, 0, 366 * DAY)
    return Stream(name, topic, source, scheme, weights, epsilon, window, pane, grace, start, end, budget)


def _window_and_pane(table: Table) -> tuple[int, int]:
    table.require("window", '"1h"')
    window = table.duration("window", 0, SECOND, _MAX_WINDOW)
    pane = table.duration("snapshot_every", window, SECOND, window)
    if window % SECOND or pane % SECOND:
        raise table.error("window" if window % SECOND else "snapshot_every", "must be a whole number of seconds")
    if window % pane:
        raise table.error("snapshot_every", f"must divide the window of {format_duration(window)} evenly")
    if window // pane > _MAX_SNAPSHOTS_A_WINDOW:
        raise table.error("snapshot_every", f"gives over {_MAX_SNAPSHOTS_A_WINDOW:,} snapshots a window; raise it")
    return window, pane


@lru_cache(maxsize=8)
def _weight_table(path: Path | None, saved: int, seed: int, steps: tuple[str, ...]) -> WeightTable:
    """Streams share one table in memory, until its file is saved again."""
    return WeightTable(read_weights(str(path)) if path else {}, seed, steps)
