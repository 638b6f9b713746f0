"""A snapshot that is to be drafted, as a way to publish sees it; and what its draft leaves in the private log."""

import hashlib
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from korsketch import Release
from korsketch.internal import brief, exact

from ...arrays import Hashes, Packed
from ...outputs.base import HashOutput, Output
from ...outputs.due import Noised, SealedWindow
from ...outputs.words import interval_width
from ...records.ids import entries_of, names_in, to_records
from ...records.shards import AnyEntry, Draft, Handover, Ids, SealedRelease, unique_name
from ...records.sketches import ExactRecord, FrequencyRecord, Span
from .ledger import Ledger
from .shelf import ReleaseShelf


class PastBound(NamedTuple):
    """What groups_per_id has cost a snapshot. Writers drop some of that unseen, so these are lower bounds."""

    share: float  # of the ids, that are missing from some group
    group: str | None  # the one that has lost most, if its name is public
    lost: int
    widths: float  # that loss, over the width of its interval

    def warning(self, stream: str) -> str | None:
        if self.widths <= 1:
            return None
        which = f"the group {brief(self.group)}" if self.group else "a group"
        return (
            f"streams.{stream}: {which} reads at least {self.lost:,} low, which is more than its interval is wide, as "
            "its ids are in more groups than groups_per_id; raise that, under a new name if it is deployed"
        )


class Drafted(NamedTuple):
    entries: list[AnyEntry]  # the draft comes last, after what it refers to. Empty while a match waits
    past_bound: PastBound | None = None
    has_overflowed: bool = False


class DueSnapshot:
    """It takes its hashes from the ledger as it is made, so another thread may draft from them."""

    def __init__(
        self, ledger: Ledger, shelf: ReleaseShelf, span: Span, reading: int, revision: int, before: Handover | None
    ) -> None:
        """`revision` is that of the filters at the snapshot's end; 0 to take what any filters passed."""
        first = ledger.registration
        self._ledger, self._shelf, self._reading, self._revision = ledger, shelf, reading, revision
        self.stream, self.version, self.schedule, self.span = first.stream, first.version, ledger.schedule, span
        self.place = ledger.schedule.place(span.as_of)
        self.sums = before.all_sums() if before else np.empty(0, np.int64)
        self.source = hashlib.sha256(f"{first.token}/{span.window_start}".encode()).hexdigest()[:32]
        self._seals = before.seals if before else ()
        found = ledger.hashes.window(span.window_start, span.as_of, reading)
        self._hashes = [each for each in found if not revision or ledger.is_current(each)]
        self._sealed = [ledger.hashes.sealed(seal) for seal in self._seals]
        self._records = [record for some in (self._hashes, *self._sealed) for record in some]
        self.size = sum(len(record.hashes) for record in self._records) // 8  # in hashes
        self._window: exact.WindowEntries | None = None

    def inputs(self) -> Hashable:
        """All that a draft of hashes depends on, in a stream's one registration. Each record has its own writer."""
        records = frozenset(record.writer for record in self._records)
        return self.span, self._reading, self._revision, self._seals, self.sums.tobytes(), records

    def drafted(self, output: Output, writer: str, last: int) -> Drafted:
        """The stream ends at `last`."""
        if isinstance(output, HashOutput) and 0 < output.max_ids < self.window.distinct:
            return Drafted([], has_overflowed=True)
        if (noised := output.draft(self)) is None:
            return Drafted([])
        sealed, seals = self._seal(noised, last)
        draft = Draft(
            version=self.version,
            stream=self.stream,
            as_of=self.span.as_of,
            writer=writer,
            record=noised.record.to_json(),
            reading=self._reading,
            seals=seals,
            revision=self._revision,
        )
        return Drafted([*sealed, draft.with_sums(noised.sums)], self._past_bound(noised))

    def sketches(self) -> Iterator[Packed]:
        return self._ledger.raw_sketches(self.span.as_of, self._reading, self._revision)

    @property
    def window(self) -> exact.WindowEntries:
        """Python 3.11's cached_property has one lock for all instances, so a large window would hold up the rest."""
        if self._window is None:
            self._window = self._entries()
        return self._window

    def _entries(self) -> exact.WindowEntries:
        output, has_groups = self._ledger.output, bool(self._ledger.registration.by)
        assert isinstance(output, HashOutput)
        members = [
            (entries_of((each for each in self._hashes if each.member == member), has_groups, output.times > 0), bound)
            for member, bound in enumerate(output.bounds)
        ]
        return exact.WindowEntries(members, output.times)

    def names(self, keys: set[int]) -> dict[int, str]:
        return names_in(self._hashes, keys)

    def sealed_windows(self) -> Iterator[tuple[Hashes, Hashes]]:
        for records in self._sealed:
            new, others = (entries_of((r for r in records if r.are_new == side), False).ids for side in (True, False))
            yield np.sort(new), np.sort(others)

    def sealed_release(self) -> Release | None:
        return Release.from_json(self._ledger.releases[self._seals[0]].release) if self._seals else None

    def partners_release(self, wait: int) -> tuple[bool, Release | None]:
        return self._shelf.take(self.stream, self.span, self._ledger.completed(self.span.as_of) + wait)

    def _seal(self, noised: Noised, last: int) -> tuple[list[AnyEntry], tuple[str, ...]]:
        """The records that must come before the draft, and the seals that it hands on."""
        found, seal, start = noised.seal, unique_name(), self.span.window_start
        if self.span.as_of == self.span.window_end >= last:
            return [], ()
        if isinstance(found, Release):
            entry = SealedRelease(
                version=self.version, stream=self.stream, seal=seal, pane=start, release=found.to_json()
            )
            return [entry], (seal,)
        if isinstance(found, SealedWindow):
            like = Ids(version=self.version, stream=self.stream, pane=start, writer="", hashes=b"", seal=seal)
            others = to_records(like, exact.Entries(found.others))
            new = to_records(replace(like, are_new=True), exact.Entries(found.new))
            return [*others, *new], (*self._seals, seal)[-found.kept :]
        return [], self._seals if self.span.as_of < self.span.window_end else ()

    def _past_bound(self, noised: Noised) -> PastBound | None:
        if not (isinstance(record := noised.record, ExactRecord | FrequencyRecord) and self._ledger.registration.by):
            return None
        window, (key, lost) = self.window, self.window.worst_loss
        group = next((name for name in record.groups if exact.group_key(name) == key), None) if lost else None
        width = interval_width(record.law.variance**0.5)
        return PastBound(window.past_bound / max(window.distinct, 1), group, lost, lost / width)
