"""The rows of files, as the events of some streams."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from korsketch.internal import brief

from ..arrays import Ints
from .events.computed import paths_of
from .events.filters import filters_of
from .events.source import Source
from .events.values import EACH
from .files.model import File
from .files.needs import Needs
from .files.rows import read_blocks
from .paths import Path
from .spellings import usual_spelling
from .text_rows import ColumnRows

log = logging.getLogger(__name__)


def needs_of(sources: Sequence[Source], nulls: Sequence[str], *, keeps_others: bool) -> Needs:
    ids: dict[Path, str | None] = {}
    times, named = defaultdict[Path, set[bool]](set), defaultdict[Path, set[str]](set)
    for source in sources:
        within = source.events or ()
        if source.id.place == "field":
            ids |= {_bare((*within, *field.whole_path)): source.id.type for field in source.id.fields}
        if source.time.path:
            times[*within, *source.time.path].add(source.time.wall_clock)
        for word in nulls:
            for path in _naming(source, word):
                named[*within, *path].add(word)
    paths = sorted({_bare(path) for source in sources for path in source.paths()} - {()})
    return Needs(paths, keeps_others, ids, dict(times), {path: some for path, some in named.items() if path not in ids})


def _bare(path: Path) -> Path:
    return tuple(name for name in path if name != EACH)


def _naming(source: Source, word: str) -> Iterator[Path]:
    """The fields in which its filters, groups or expressions name that value."""
    paths = [each.path for each in filters_of(source, "where", "where_not") if each.has(word)]
    for group in source.groups:
        parts = re.split(r"(?<!\\)\|", group) if source.more_by else [group]
        for path, part in zip(source.by_fields, parts, strict=False):
            if usual_spelling(part, source.ignore_case) == usual_spelling(word, source.ignore_case):
                paths.append(path)
    paths += [(name,) for name, text in source.computed if f"'{word}'" in text or f"`{word}`" in text]
    for path in paths:
        yield from paths_of(expression) if (expression := source.expression(path)) else [path]


def read_events(files: Sequence[File], sources: Sequence[Source]) -> Iterator[tuple[File, Ints, Sequence[object]]]:
    """Some rows at a time, for a reader's `select_rows`, and their line numbers.

    The rows have only the fields that the sources read. At the end it warns of any that a file never has.
    """
    fields = frozenset(path[0] for source in sources for path in source.paths())
    unseen: dict[str, set[str]] = defaultdict(lambda: set(fields))
    needs = needs_of(sources, files[0].nulls, keeps_others=False)
    for file, block in read_blocks([replace(each, needs=needs) for each in files], None):
        rows, lines = block.columns[0], block.lines
        if lacking := unseen[file.name]:
            names: Any = [[path[0] for path in rows.columns]] if isinstance(rows, ColumnRows) else rows
            lacking.difference_update(*names)
        yield file, np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64), rows
    for field in sorted(fields):
        if some := [name for name, lacking in unseen.items() if field in lacking]:
            where = some[0] if len(some) == 1 else f"{some[0]}, or of {len(some) - 1:,} more files,"
            log.warning("warning: no row of %s has the field %s; check its spelling", where, brief(field))
