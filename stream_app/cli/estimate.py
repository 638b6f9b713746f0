"""Prints each release's count; for two, their overlap too; for more, their union. Shares give their union alone.

Each is a file from `korsketch sketch`, or a saved record of the sketches topic.

example: korsketch estimate ours.json theirs.json
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from korsketch import KorsketchError, Release, Share
from korsketch.internal import shares, wire

from ..inputs.files.text import read_small_text
from ..outputs.registry import figures_of
from ..outputs.releases import of_releases
from ..outputs.shares import of_shares
from ..records.claims import is_claim
from ..records.estimates import Figure
from ..records.sketches import (
    Published,
    ReleaseRecord,
    ShareRecord,
    Span,
    read_published,
)
from .common.printing import figure_line, header, label

_TRY_A_MATCH = (
    "Noise has drowned the intersection. A match is several times closer: the owner of the smaller set runs "
    "`korsketch count FILE --match RELEASE --epsilon E` on the other's occupancy or presampled release."
)


class _Item(NamedTuple):
    name: str
    contents: Release | Share | Published
    span: Span | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("releases", nargs="+", metavar="RELEASE", help="a release or a share; - for standard input")
    parser.add_argument("--json", action="store_true", help="print records like the estimates topic's, one a line")


def run(arguments: argparse.Namespace) -> None:
    items = [_read(path) for path in arguments.releases]
    if len({item.name for item in items}) < len(items):
        items = [item._replace(name=path) for item, path in zip(items, arguments.releases, strict=True)]
    found = _figures(items)
    if arguments.json:
        print("\n".join(msgspec.json.encode(figure).decode() for figure in found))
    else:
        width = max((len(label(figure)) for figure in found), default=0)
        print("\n".join([header(width), *(figure_line(figure, width) for figure in found)]))
    for warning in {figure.warning for figure in found if figure.warning}:
        print(f"warning: {warning}", file=sys.stderr)
    # The interval is then at least as wide as the figure.
    if len(items) == 2 and any(f.quantity == "intersection" and f.high - f.low > f.value for f in found):
        print(_TRY_A_MATCH, file=sys.stderr)


def _figures(items: Sequence[_Item]) -> list[Figure]:
    span = items[0].span if len({item.span for item in items}) == 1 else None
    if other := next((item for item in items if type(item.contents) is not type(items[0].contents)), None):
        raise KorsketchError(
            f"{items[0].name} and {other.name} are not the same sort of thing; pass releases alone, or a round's shares"
        )
    if given := [item.contents for item in items if isinstance(item.contents, Share)]:
        return of_shares(f"alliance {shares.masked_of(given[0]).terms.fingerprint[:9]}", given, span)
    if not isinstance(record := items[0].contents, Release | Share):
        if len(items) > 1:
            raise KorsketchError(
                "counts and matches do not merge once published; pass one, or count the union in [merges]"
            )
        return figures_of(items[0].name, [record])
    releases = [item.contents for item in items if isinstance(item.contents, Release)]
    found = [f for item, one in zip(items, releases, strict=True) for f in of_releases(item.name, [one], item.span)]
    return found + (of_releases("+".join(item.name for item in items), releases, span) if len(items) > 1 else [])


def _read(path: str) -> _Item:
    try:
        text = read_small_text(path, wire.MAX_JSON_BYTES)
        if not text.lstrip().startswith("{"):
            raise KorsketchError("not a release; make one from a file of ids with `korsketch sketch`")
        if is_claim(text.encode(errors="replace")):
            raise KorsketchError("a claim of a round holds no bits; pass the share that follows it")
        if (document := shares.parse_any(text)).keys().isdisjoint(wire.STREAM_FIELDS):
            contents = Share(shares.decode(document)) if "publish" in document else Release.from_json(text)
            return _Item(Path(path).stem.encode(errors="replace").decode(), contents, None)
        match record := read_published(text):
            case ReleaseRecord():
                return _Item(record.stream, record.release, record.span)
            case ShareRecord():
                return _Item(record.stream, Share(record.share), record.span)
            case _:
                return _Item(record.stream, record, record.span)
    except KorsketchError as error:
        raise KorsketchError(f"{path}: {error}") from None
