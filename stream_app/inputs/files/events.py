"""The rows of files as JSON events."""

import json
from collections.abc import Iterator, Sequence

import msgspec

from .model import File
from .rows import read_blocks

_encode = msgspec.json.Encoder(enc_hook=str).encode


def read_events(files: Sequence[File]) -> Iterator[tuple[File, Sequence[int], list[bytes]]]:
    """Some at a time, with the line of each."""
    for file, block in read_blocks(files, None):
        yield file, block.lines, list(map(_event, block.columns[0]))


def _event(row: object) -> bytes:
    try:
        return _encode(row)
    except UnicodeError:  # half a surrogate pair, which only an escape can carry
        return json.dumps(row, default=str).encode()
