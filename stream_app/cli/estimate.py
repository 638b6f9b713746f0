"""Prints each release's count; for two, their overlap too; for more, their union.

A release is a file from `korsketch sketch`, or a saved record of the sketches topic.

example: korsketch estimate ours.json theirs.json
"""

import argparse
from pathlib import Path

import msgspec

from korsketch import KorsketchError, Release
from korsketch.internal import wire

from ..inputs.files.text import read_small_text
from ..stages.public import Span, figures, read_snapshot
from .printing import figure_line, header


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("releases", nargs="+", metavar="RELEASE", help="a release file; - for standard input")
    parser.add_argument("--json", action="store_true", help="print records like the estimates topic's, one a line")


def run(arguments: argparse.Namespace) -> None:
    names, releases, spans = zip(*map(_read, arguments.releases), strict=True)
    if len(set(names)) < len(names):
        names = arguments.releases
    found = [
        f for name, release, span in zip(names, releases, spans, strict=True) for f in figures(name, [release], span)
    ]
    if len(releases) > 1:
        found += figures("+".join(names), releases, spans[0] if len(set(spans)) == 1 else None)
    if arguments.json:
        print("\n".join(msgspec.json.encode(figure).decode() for figure in found))
    else:
        width = max(len(figure.name) for figure in found)
        print("\n".join([header(width), *(figure_line(figure, width) for figure in found)]))


def _read(path: str) -> tuple[str, Release, Span | None]:
    try:
        text = read_small_text(path, wire.MAX_JSON_BYTES)
        if not text.lstrip().startswith("{"):
            raise KorsketchError("not a release; make one from a file of ids with `korsketch sketch`")
        if wire.parse(text).keys().isdisjoint(wire.STREAM_FIELDS):
            return Path(path).stem.encode(errors="replace").decode(), Release.from_json(text), None
        snapshot = read_snapshot(text)
        return snapshot.stream, snapshot.release, snapshot.span
    except KorsketchError as error:
        raise KorsketchError(f"{path}: {error}") from None
