"""Ids' hashes with their groups, and the contribution bound: an id counts in its c groups of the lowest rank.

Lemma: the groups in which an id counts depend only on the set of groups that its own events name. So they are the same
however those events fall on partitions, workers, panes and restarts, and no other id can change them.
Proof. A rank is a function of the id and the group, and for one id no two groups have the same. The c lowest of a union
are the c lowest of its parts' c lowest, so any part may be bounded first, to c groups or more.

For frequency an entry also has a token, and an id keeps its K lowest in each group. The same holds of those.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Bits, Hashes, Ints


def group_key(name: str) -> int:
    """Nobody can make a name with the key of another, and so learn which of the two is published."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little", signed=True)


class Entries(NamedTuple):
    ids: Hashes
    groups: Ints | None = None  # each one's key
    tokens: Hashes | None = None

    def take(self, rows: Ints | Bits | slice) -> Self:
        groups, tokens = self.groups, self.tokens
        return type(self)(
            self.ids[rows], None if groups is None else groups[rows], None if tokens is None else tokens[rows]
        )

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self if column is not None)


def joined(parts: Iterable[Entries], has_groups: bool, has_tokens: bool = False) -> Entries:
    none = Entries(np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0, np.uint64))
    ids, groups, tokens = zip(none, *parts, strict=True)
    return Entries(
        np.concatenate(ids),
        np.concatenate(groups) if has_groups else None,
        np.concatenate(tokens) if has_tokens else None,
    )


def _alike(parts: Sequence[Entries]) -> Entries:
    """Joins at least one."""
    return joined(parts, parts[0].groups is not None, parts[0].tokens is not None)


def among(ids: Hashes, sorted_ids: Hashes) -> Bits:
    if not len(sorted_ids):
        return np.zeros(len(ids), np.bool_)
    found: Bits = sorted_ids.take(np.searchsorted(sorted_ids, ids), mode="clip") == ids
    return found


def _ranks(ids: Hashes, groups: Ints) -> Hashes:
    """SplitMix64's mixing, each step of which is one to one."""
    mixed = ids ^ groups.view(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    ranks: Hashes = mixed ^ mixed >> np.uint64(31)
    return ranks


def _firsts(values: Hashes | Ints) -> Bits:
    """Of each run of equal values."""
    firsts = np.ones(len(values), np.bool_)
    firsts[1:] = values[1:] != values[:-1]
    return firsts


def _places(starts: Ints, rows: int) -> Ints:
    """Of each row in its run, from 0."""
    return np.arange(rows) - np.repeat(starts, np.diff(starts, append=rows))


def _numbered(values: Hashes | Ints) -> Ints:
    """Each one's place among the distinct values, in their order."""
    return np.unique(values, return_inverse=True)[1]


def _ranked(ids: Hashes, groups: Ints) -> tuple[Ints, Ints]:
    """The first row of each pair, by id and then by rank; and each one's place among its id's, from 0."""
    rows = np.argsort(ids)
    is_first = _firsts(ids[rows])
    # Most repeats are neighbours already, and most ids are then left with one row. Only the rest need their ranks.
    if not (is_kept := is_first | _firsts(groups[rows])).all():
        rows, is_first = np.minimum.reduceat(rows, np.flatnonzero(is_kept)), is_first[is_kept]
    if is_first.all():
        return rows, np.zeros(len(rows), np.int64)
    is_shared = ~(is_first & np.append(is_first[1:], True))
    shared = rows[is_shared]
    rows[is_shared] = shared[np.lexsort((shared, _ranks(ids[shared], groups[shared]), ids[shared]))]
    is_kept = is_first | _firsts(groups[rows])
    rows, starts = rows[is_kept], np.flatnonzero(is_first[is_kept])
    return rows, _places(starts, len(rows))


def _kept(entries: Entries, bound: int, times: int) -> Ints:
    """The first row of each entry that the bounds keep, by id and then by group. It needs groups or tokens."""
    ids, groups, tokens = entries
    if tokens is None:
        assert groups is not None
        rows, places = _ranked(ids, groups)
        return rows[places < bound]
    rows = np.argsort(ids)
    is_first = _firsts(ids[rows])
    # An id with one row keeps it. Only the rest need their groups and tokens sorted.
    is_shared = ~(is_first & np.append(is_first[1:], True))
    if is_shared.any():
        shared = rows[is_shared]
        order, is_kept = _by_token(entries.take(shared), np.cumsum(is_first[is_shared]), shared, bound, times)
        rows[is_shared] = order
        rows = np.delete(rows, np.flatnonzero(is_shared)[~is_kept])
    return rows


def _by_token(entries: Entries, owners: Ints, rows: Ints, bound: int, times: int) -> tuple[Ints, Bits]:
    """Of entries sorted by id, which `owners` numbers: their rows by id, group and token, and those that are kept."""
    ids, groups, tokens = entries
    assert tokens is not None
    is_within = np.ones(len(ids), np.bool_)
    if groups is not None:
        owners = _numbered(owners * len(ids) + _numbered(groups))
        pairs, places = _ranked(ids, groups)
        is_within = np.isin(owners, owners[pairs[places < bound]], kind="table")
    keys = owners * len(ids) + _numbered(tokens)
    order = np.argsort(keys)
    rows, starts = rows[order], np.flatnonzero(_firsts(keys[order]))
    rows[starts] = np.minimum.reduceat(rows, starts)
    is_kept = np.zeros(len(ids), np.bool_)
    is_kept[starts] = _places(np.flatnonzero(_firsts(owners[order[starts]])), len(starts)) < times
    return rows, is_kept & is_within[order]


def bounded(entries: Entries, bound: int, times: int = 0) -> Entries:
    """Sorted by id, with no repeat, at most so many groups for an id, and at most `times` tokens in each."""
    if entries.groups is None and entries.tokens is None:
        if (entries.ids[:-1] < entries.ids[1:]).all():
            return entries
        ids = np.sort(entries.ids)
        is_first = _firsts(ids)
        return Entries(ids if is_first.all() else ids[is_first])
    return entries.take(_kept(entries, bound, times))


class EntrySet:
    """Sorted runs, each under half the one before. So adding costs about what is added, however much is held."""

    def __init__(self, bound: int, times: int = 0) -> None:
        self._bounds, self.runs = (bound, times), list[Entries]()
        self.distinct = 0  # ids

    @property
    def nbytes(self) -> int:
        return sum(run.nbytes for run in self.runs)

    def lacking(self, entries: Entries) -> tuple[Entries, int]:
        """Those that would change it, bounded, and how many of their ids it does not have at all."""
        ids = bounded(Entries(entries.ids), 1).ids
        if entries.groups is None and entries.tokens is None:
            for run in self.runs:
                ids = ids[~among(ids, run.ids)]
            return Entries(ids), len(ids)
        both = _alike([*(run.take(_rows_of(run.ids, ids)) for run in self.runs), entries])
        rows, held = _kept(both, *self._bounds), len(both.ids) - len(entries.ids)
        return both.take(rows[rows >= held]), len(ids) - len(bounded(Entries(both.ids[:held]), 1).ids)

    def add(self, entries: Entries) -> Entries:
        """Gives those that it lacked."""
        fresh, new_ids = self.lacking(entries)
        self.distinct += new_ids
        if len(fresh.ids):
            self.runs.append(fresh)
        while len(self.runs) > 1 and len(self.runs[-2].ids) <= 2 * len(self.runs[-1].ids):
            self.runs[-2:] = [bounded(_alike(self.runs[-2:]), *self._bounds)]
        return fresh


def _rows_of(sorted_ids: Hashes, wanted: Hashes) -> Ints:
    starts = np.searchsorted(sorted_ids, wanted)
    sizes = np.searchsorted(sorted_ids, wanted, "right") - starts
    rows: Ints = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    return rows


class WindowEntries:
    """All that a snapshot counts. A merge bounds an id within each member, and then unites them."""

    def __init__(self, members: Sequence[tuple[Entries, int]], times: int = 0) -> None:
        """Each member's entries, which may repeat, and its bound. Entries with tokens are of one member."""
        parts, past, dropped = [], 0, [np.empty(0, np.int64)]
        for entries, bound in members:
            if entries.groups is None:
                parts.append(bounded(entries, 1, times))
            else:
                rows, places = _ranked(entries.ids, entries.groups)
                parts.append(bounded(entries, bound, times) if times else entries.take(rows[places < bound]))
                past += int(np.count_nonzero(places == bound))
                dropped.append(entries.groups[rows[places >= bound]])
        self.entries = parts[0] if len(parts) == 1 else bounded(_alike(parts), sum(bound for _, bound in members))
        is_first = _firsts(self.entries.ids)
        self.distinct = int(np.count_nonzero(is_first))
        self.times = np.empty(0, np.int64)  # with tokens: how many each id has in each of its groups, up to `times`
        if times:
            starts = np.flatnonzero(
                is_first if self.entries.groups is None else is_first | _firsts(self.entries.groups)
            )
            self.entries, self.times = self.entries.take(starts), np.diff(starts, append=len(is_first))
        self.past_bound = past  # ids that are missing from some group
        keys, losses = np.unique(np.concatenate(dropped), return_counts=True)
        # The key of the group that has lost the most ids to the bound, and how many.
        self.worst_loss = (int(keys[losses.argmax()]), int(losses.max())) if past else (0, 0)

    def sizes(self) -> tuple[Ints, Ints]:
        """The key of each group that has an id, and how many it has."""
        assert self.entries.groups is not None
        return np.unique(self.entries.groups, return_counts=True)

    def sizes_of(self, names: Sequence[str]) -> list[int]:
        found = dict(zip(*(each.tolist() for each in self.sizes()), strict=True))
        return [found.get(group_key(name), 0) for name in names]
