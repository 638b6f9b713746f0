"""Ids of events, hashed."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from korsketch import KorsketchError
from korsketch.internal import Hashes, Ints, canonical, hash_batch, hash_keys

from .json_fields import Problems
from .source import Path, dig

_NO_ID = "the id is missing, null or empty; check the stream's id"


@dataclass
class Ids:
    hashes: Hashes  # meaningless for a row with a problem
    rows: Ints | None  # the event of each hash; None when each event has one
    problems: Problems


def read_ids(values: list[Any], seed: int, steps: tuple[str, ...]) -> Ids:
    """One id an event. Values of the column's usual type are hashed together, and any other alone."""
    types = set(map(type, values))
    usual = str if str in types else int if int in types else bytes
    unusual = {} if types == {usual} else {n: v for n, v in enumerate(values) if type(v) is not usual}
    if unusual:
        values = values.copy()
        for row in unusual:
            values[row] = {str: "0", int: 0, bytes: b"0"}[usual]
    if usual is int and values:  # JSON's integers are their canonical bytes, and msgspec writes them fastest
        hashes, present = hash_keys(msgspec.json.encode(values)[1:-1].split(b","), seed), None
    else:
        hashes, present = hash_batch(values, seed, steps)
    problems = {} if present is None else dict.fromkeys(np.flatnonzero(~present).tolist(), _NO_ID)
    keys = {}
    for row, value in unusual.items():
        try:
            keys[row] = canonical(value, steps)
        except KorsketchError as error:
            problems[row] = str(error) + (', or write id = "field[]"' if isinstance(value, list) else "")
    hashes[list(keys)] = hash_keys(keys.values(), seed)
    return Ids(hashes, None, problems | {row: _NO_ID for row, key in keys.items() if not key})


def read_id_arrays(values: list[Any], each: Path, seed: int, steps: tuple[str, ...]) -> Ids:
    """Any number of ids an event. Nulls among them are skipped."""
    keys: list[bytes] = []
    rows: list[int] = []
    problems = {}
    for row, array in enumerate(values):
        try:
            if array is not None and not isinstance(array, list):
                raise KorsketchError("the id's field is not an array")
            found = [key for element in array or () if (key := canonical(dig(element, each), steps))]
            if not found:
                raise KorsketchError(_NO_ID)
        except KorsketchError as error:
            problems[row] = str(error)
            continue
        keys += found
        rows += [row] * len(found)
    return Ids(hash_keys(keys, seed), np.array(rows, np.int64), problems)
