"""The three ways from a window's raw sketch to a public record. Every call spends privacy."""

import hashlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from korsketch.internal import Bits, Sums, cell_count, counted, masked, noised, tree_for, unpack

from ...config.model import Stream
from ..private import Registration
from ..public import CountRecord, Published, ShareRecord, Snapshot, Span
from .ledger import Packed


class Turn(NamedTuple):
    """A snapshot that is to be drafted."""

    span: Span
    number: int  # in its window, from 1
    snapshots: int  # of its window
    sketches: Iterator[Packed]
    sums: tuple[Sums, ...]  # from the snapshot before


Way = Callable[[Turn], tuple[Published, tuple[Sums, ...]]]


def way_of(first: Registration, stream: Stream | None) -> Way | None:
    """None if this worker lacks the secret key."""
    return {"sketch": _releasing, "count": _counting, "share": _sharing}[first.publish](first, stream)


def _bits(first: Registration, turn: Turn) -> Bits:
    return unpack(next(turn.sketches).data, cell_count(first.scheme.layout))


def _releasing(first: Registration, _: Stream | None) -> Way:
    def way(turn: Turn) -> tuple[Published, tuple[Sums, ...]]:
        # Snapshots of one window share coins, and so their source.
        source = hashlib.sha256(f"{first.token}/{turn.span.window_start}".encode()).hexdigest()[:32]
        release = noised(first.scheme, _bits(first, turn), first.epsilon, turn.snapshots, source=source)
        return Snapshot(first.stream, turn.span, release, first.version), ()

    return way


def _counting(first: Registration, _: Stream | None) -> Way:
    """Groups have their own sketches and draws. So an id in n of them spends n times one group's ε."""
    scheme, epsilon = first.scheme, Fraction(first.epsilon) / first.groups_per_id

    def way(turn: Turn) -> tuple[Published, tuple[Sums, ...]]:
        tree, earlier = tree_for(turn.snapshots), turn.sums or [()] * (len(first.groups) or 1)
        pairs = [
            counted(scheme, int(np.bitwise_count(packed).sum(dtype=np.uint32)), epsilon, tree, turn.number, sums)
            for packed, sums in zip(turn.sketches, earlier, strict=True)
        ]
        counts, sums = zip(*pairs, strict=True)
        return CountRecord(first.stream, turn.span, first.epsilon, first.groups, counts), sums

    return way


def _sharing(first: Registration, stream: Stream | None) -> Way | None:
    membership = stream.publishing.membership if stream else None
    if membership is None or (membership.terms.digest.hex(), membership.partner) != (first.alliance, first.partner):
        return None

    def way(turn: Turn) -> tuple[Published, tuple[Sums, ...]]:
        round = tuple(turn.span.fields().values())
        share = masked(membership.terms, membership.key, _bits(first, turn), round, turn.snapshots, first.stream)
        return ShareRecord(first.stream, turn.span, share), ()

    return way
