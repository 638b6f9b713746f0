"""What a reader is asked for, and what it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Bits, Hashes, Ints
from .record import Record
from .source import Source

Decoded = tuple[Record, object, object]  # with its value and its key as documents
Row = tuple[int, int, int, int, bytes, bool, int]  # as in Rows, with the id's canonical bytes for its hash


class Query(NamedTuple):
    """A source, and how its ids are hashed."""

    source: Source
    seed: int = 0
    steps: tuple[str, ...] = ()


class Rows(NamedTuple):
    """One for each id of each event, in any order."""

    offsets: Ints  # of its record
    timestamps: Ints  # of its record
    times: Ints
    groups: Ints  # its place among the source's groups, a discovered one's key, or 0
    hashes: Hashes
    is_first: Bits  # of its event's ids
    tokens: Hashes  # of its event's value in the source's `frequency_of`, or 0


@dataclass
class Selection:
    """The events of some records that one query wants and can read, and the numbers of the others."""

    rows: Rows
    filtered: int
    rejected: int
    problems: list[tuple[Record, str]]  # for the rejected topic; also of an event that lost one of its ids
    names: dict[int, str] = field(default_factory=dict)  # of discovered groups, by their keys
    withheld: frozenset[int] = frozenset()  # the offsets of problems that must not be copied, as they hold a null id

    def __add__(self, other: "Selection") -> "Selection":
        rows = Rows._make(np.concatenate(pair) for pair in zip(self.rows, other.rows, strict=True))
        return Selection(
            rows,
            self.filtered + other.filtered,
            self.rejected + other.rejected,
            self.problems + other.problems,
            self.names | other.names,
            self.withheld | other.withheld,
        )
