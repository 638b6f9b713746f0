"""The rows of files, as the events of some streams."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from korsketch.internal import brief

from ..arrays import Ints
from .events.source import Source
from .files.model import File
from .files.rows import read_blocks
from .text_rows import TextRows

log = logging.getLogger(__name__)


def read_events(files: Sequence[File], sources: Sequence[Source]) -> Iterator[tuple[File, Ints, Sequence[object]]]:
    """Some rows at a time, for a reader's `select_rows`, and their line numbers.

    The rows have only the fields that the sources read. At the end it warns of any that a file never has.
    """
    fields = frozenset(path[0] for source in sources for path in source.paths())
    unseen: dict[str, set[str]] = defaultdict(lambda: set(fields))
    for file, block in read_blocks([replace(each, fields=fields) for each in files], None):
        rows, lines = block.columns[0], block.lines
        if lacking := unseen[file.name]:
            lacking.difference_update(*([rows.columns] if isinstance(rows, TextRows) else filter(None, rows)))
        yield file, np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines, np.int64), rows
    for field in sorted(fields):
        if names := [name for name, lacking in unseen.items() if field in lacking]:
            where = names[0] if len(names) == 1 else f"{names[0]}, or of {len(names) - 1:,} more files,"
            log.warning("warning: no row of %s has the field %s; check its spelling and case", where, brief(field))
