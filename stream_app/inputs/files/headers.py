"""Finds a table's header and its columns. A row that was taken for the header may hold ids, so it is never quoted."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from korsketch import KorsketchError
from korsketch.internal import brief

log = logging.getLogger(__name__)
_USUAL_NAME = re.compile(
    r"(?:(?:account|address|age|amount|city|client|code|contact|country|created|customer|date|day|device|e|event|"
    r"first|guid|hash|hashed|id|identifier|idfa|ids|ip|item|key|last|login|mail|maid|member|mobile|name|number|order|"
    r"phone|price|session|sha256|status|time|timestamp|type|uid|url|user|uuid|value|visitor|weight|zip)s?[ _.-]?){1,4}"
    r"|[a-z]{1,20}[ _](?:id|name|email|at)",
)
_DATA = re.compile(r".*@.*|[-+]?[0-9][0-9 .,:/-]*|(?=.*[0-9])[0-9a-f-]{8,}", re.DOTALL)


def same_name(name: str) -> str:
    """What is left of a column's name when case, and spaces around it, are ignored."""
    return name.strip().casefold()


def is_usual_name(cell: str) -> bool:
    return bool(_USUAL_NAME.fullmatch(same_name(cell)))


def looks_like_data(cells: Sequence[str]) -> bool:
    return not any(map(is_usual_name, cells)) and any(_DATA.fullmatch(same_name(cell)) for cell in cells)


def places_of(names: Sequence[str], wanted: str) -> list[int]:
    exact = [n for n, name in enumerate(names) if name.strip() == wanted]
    return exact or [n for n, name in enumerate(names) if same_name(name) == same_name(wanted)]


def find_columns(header: Sequence[str], wanted: str) -> list[int]:
    if places := places_of(header, wanted):
        return places
    usual = [name.strip() for name in header if is_usual_name(name)]
    if not usual or any("@" in name for name in header):
        raise KorsketchError(
            f"no column is named {wanted!r}, and a header seems to be missing; pass --no-header and the column's "
            "number, as in --column 1, or check the name against the first row. A plain list needs no --column"
        )
    others = f" and {len(header) - len(usual)} more" if len(usual) < len(header) else ""
    raise KorsketchError(
        f"no column is named {wanted!r}, only {brief(', '.join(usual))}{others}; name one of those, or pass "
        "--no-header if the header is missing"
    )


def numbered_column(width: int, wanted: str) -> list[int]:
    if not re.fullmatch("[0-9]{1,9}", wanted) or not 1 <= int(wanted) <= width:
        raise KorsketchError(f"with --no-header a column is a number from 1 to {width}, not {brief(wanted)}")
    return [int(wanted) - 1]


def tell_of_namesakes(file_name: str, header: Sequence[str], wanted: str, places: list[int]) -> None:
    if len(places) > 1:
        log.warning(
            "%s: %d columns are named %r, and the ids of all were read; one person with several counts, and spends "
            "epsilon, once for each",
            *(file_name, len(places), wanted),
        )
    alike = re.compile(re.escape(same_name(wanted)) + r"(\.[0-9]+)?")  # pandas numbers repeated names
    if left := [n for n, name in enumerate(header) if n not in places and alike.fullmatch(same_name(name))]:
        log.warning(
            "%s: column %d is named almost like %r, and was not read; give both one name to read both",
            *(file_name, left[0] + 1, wanted),
        )


def find_header(sample: list[list[str]], wanted: Sequence[str]) -> tuple[tuple[bool, int, int], int]:
    """How much the rows look like a table with these columns, and which of them is its header."""
    rows = [(n, cells, filled) for n, cells in enumerate(sample) if (filled := sum(map(bool, map(str.strip, cells))))]
    if not rows:
        return (False, 0, 0), 0
    width, regular = max(Counter(len(cells) for _, cells, _ in rows).items(), key=lambda pair: pair[::-1])
    fullest = max(filled for _, cells, filled in rows if len(cells) == width)
    # A title has fewer cells than the table, or is padded with empty ones.
    wide = [row for row in rows if row[2] >= fullest or (len(row[1]) >= width and row[2] > fullest / 2)]
    names = set(map(same_name, wanted))
    named = [row for row in rows if names and names <= set(map(same_name, row[1]))]
    place, cells, _ = ([row for row in named if row in wide] or named or wide)[0]
    return (bool(named), regular if len(cells) > 1 else 0, len(cells)), place
