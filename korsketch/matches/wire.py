"""A match's numbers as JSON, as docs/topics.md defines them."""

from typing import Any

from .. import wire
from ..counts.tree import Law
from ..errors import KorsketchError, number, whole_number
from ..privacy.noise import checked_cost
from .match import NoisyMatch

FIELDS = {"epsilon", "cells", "ones", "flip_probability", "release", *wire.SCHEME_FIELDS}


def encode(match: NoisyMatch) -> dict[str, object]:
    numbers = {"epsilon": match.epsilon, "cells": match.cells, "ones": match.ones}
    return (
        wire.encode_scheme(match.scheme)
        | numbers
        | {"flip_probability": match.flip_probability, "release": match.digest}
    )


def decode(document: dict[str, Any]) -> NoisyMatch:
    scheme, cells, ones = wire.decode_scheme(document), document["cells"], document["ones"]
    if scheme.kind.keeps_ids or not (
        all(isinstance(each, list) and len(each) == scheme.layout.levels for each in (cells, ones))
        and all(isinstance(pair, list) and len(pair) == 2 for pair in cells)
    ):
        raise KorsketchError("a match must have two numbers of cells, and a number of ones, for each level")
    epsilon = checked_cost(document["epsilon"], 1)[0]
    return NoisyMatch(
        scheme,
        epsilon,
        tuple((_cells(zeros), _cells(others)) for zeros, others in cells),
        Law(1 / epsilon, 1),
        tuple(whole_number("ones", each, 0, scheme.layout.buckets) for each in ones),
        number("flip_probability", document["flip_probability"], 2.0**-64, 0.5 - 2.0**-40),
        wire.matching(document, "release", "[0-9a-f]{64}"),
    )


def _cells(value: object) -> int:
    return whole_number("cells", value, -(10**15), 10**15)
