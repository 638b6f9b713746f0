"""What the readers of files take and give."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from korsketch import KorsketchError

from .needs import Needs

LIST_COLUMN = "id"
# The names to read, the ids' first. None asks for whole rows, as one column of dicts, and no names for a plain list.
Columns = Sequence[str] | None


@dataclass(frozen=True)
class File:
    """A file's name, and what the user says about reading it."""

    name: str
    format: str | None = None
    encoding: str | None = None
    nulls: Sequence[str] = ()
    verbatim: bool = False
    has_header: bool = True
    sheet: str | None = None
    id_type: str | None = None
    needs: Needs = field(default_factory=Needs)  # of whole rows


class Block(NamedTuple):
    """Some rows: their line numbers, and a list of values for each column that was asked for."""

    lines: Sequence[int]
    columns: list[Any]
    is_text: bool = False  # every value is sound text, and a null is empty
    are_ids: bool = False  # it has one column, a list or an Arrow array of ids that need no check, and no lines


class NothingToRead(KorsketchError):
    """A file is empty, or never has the field. Among other files that is no error."""
