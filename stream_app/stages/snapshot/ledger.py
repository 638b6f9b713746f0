"""What the private log says of one stream's snapshots."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from msgspec.structs import replace

from korsketch.internal import RawSketches, Scheme

from ...arrays import Packed
from ...records.shards import (
    AnyEntry,
    Done,
    Draft,
    Handover,
    Ids,
    Registration,
    SealedRelease,
    Shard,
    Watermark,
    decompress,
)
from ...windows.times import LAST_TIME
from ..agreements.history import StreamHistory, registered_output
from .hashes import HashStore


class Ledger:
    def __init__(self, registration: Registration) -> None:
        self.history = StreamHistory(registration)
        self.registration, self.schedule = registration, self.history.schedule
        self.output, self.done = registered_output(registration), registration.origin
        self.first_drafts: dict[int, Draft] = {}
        self.garbage: set[bytes] = set()  # keys that no later snapshot needs
        self.hashes = HashStore()
        self.releases: dict[str, SealedRelease] = {}  # by seal
        self._last_done: Done | None = None
        self._shards: dict[int, dict[bytes, Shard]] = defaultdict(dict)
        # Where a shard can be taken twice without harm, the open window's published panes are kept as one sketch.
        scheme = self.output.scheme
        self._folds = isinstance(scheme, Scheme) and not (scheme.kind.has_coins or registration.slides)
        # By reading, revision and group.
        self._folded: dict[tuple[int, int, int], Packed] = defaultdict(lambda: self._raw.empty())
        self._lineages: dict[tuple[int, str], dict[int, bytes]] = defaultdict(dict)  # keys, by `after`
        self._marks: dict[bytes, Watermark] = {}
        self._mark_times: dict[bytes, int] = {}
        self._needed_until: dict[int, set[bytes]] = defaultdict(set)

    @cached_property
    def _raw(self) -> RawSketches:
        assert isinstance(self.output.scheme, Scheme)
        return RawSketches(self.output.scheme)

    def read(self, key: bytes, entry: AnyEntry, time: int, offset: int | None = None) -> None:
        """With its offset, the record can be read again."""
        self.history.read(entry)
        match entry:
            case Registration() if entry.note and entry.note.kept is not None:
                # Their shards may have been deleted.
                self.garbage.update(self._marks)
                self._marks, self._mark_times = {}, {}
            case Shard() if self._keep(key, until=self.schedule.needed_until(entry.pane)):
                if self._folds and entry.pane < self.done:
                    self._add(self._folded[entry.reading, entry.revision, entry.group], entry)
                else:
                    self._shards[entry.pane][key] = entry  # a writer's newest wins, so none cancels itself
                    self._note_late(key, entry)
            case Ids() if entry.seal or self._keep(key, until=self.schedule.needed_until(entry.pane)):
                is_far = entry.pane >= self.schedule.next_snapshot(self.schedule.next_snapshot(self.done))
                self.hashes.add(key, entry, offset if is_far else None)
                self.garbage.update(self.hashes.forget(0, self._last_done) if entry.seal else ())
            case SealedRelease() if self._keep(key, until=self.schedule.needed_until(entry.pane)):
                self.releases[entry.seal] = entry
            case Watermark() if self._keep(key, until=max((entry.through, *entry.members))):
                self._marks[key], self._mark_times[key] = entry, time
            case Draft() if self._keep(key, until=entry.as_of):
                self.first_drafts.setdefault(entry.as_of, entry)
            case Done():
                # It goes only once a later one is in the log, so no straggler can turn `done` back.
                self._keep(key, until=entry.as_of + 1)
                if entry.as_of > self.done:
                    self._finish(entry)
                elif entry.as_of == self.done:
                    self._last_done = entry

    def _state(self) -> set[bytes]:
        keys = set(self.hashes.sealed_keys()).union(*self._needed_until.values())
        return {key for key in keys if b"/done/" not in key}

    def clean_done(self) -> Done | None:
        """The last Done without what it hands on, if it has any. It takes that one's place, under the same key."""
        done = self._last_done
        clean = done and replace(done.with_sums(None), seals=())
        return None if clean == done else clean

    def purge(self) -> None:
        """Gives up all its private state, as no snapshot will follow. The last Done must be clean, and stays."""
        state = self._state()
        self.garbage |= state
        for keys in self._needed_until.values():
            keys -= state
        for each in (self.hashes, self.first_drafts, self._shards, self._folded, self._lineages, self._marks):
            each.clear()
        self.releases.clear()

    def _note_late(self, key: bytes, shard: Shard) -> None:
        if shard.lineage:
            self._lineages[shard.pane, shard.lineage][shard.after] = key
            self._drop_contained(shard.pane, shard.lineage)

    def _drop_contained(self, pane: int, lineage: str) -> None:
        """Every later snapshot takes the late shards with an `after` up to `done`, and the last holds the others."""
        keys = self._lineages[pane, lineage]
        for after in sorted(after for after in keys if after <= self.done)[:-1]:
            self.garbage.add(key := keys.pop(after))
            self._shards[pane].pop(key, None)
            self._needed_until[self.schedule.needed_until(pane)].discard(key)

    def _keep(self, key: bytes, until: int) -> bool:
        (self._needed_until[until] if until > self.done else self.garbage).add(key)
        return until > self.done

    def _finish(self, entry: Done) -> None:
        open_from, before = self.schedule.open_from(entry.as_of), self.done
        self.done, self._last_done = entry.as_of, entry
        for until in [until for until in self._needed_until if until <= self.done]:
            self.first_drafts.pop(until, None)
            for key in self._needed_until.pop(until):
                self.garbage.add(key)
                self._marks.pop(key, None)
                self._mark_times.pop(key, None)
        self.garbage.update(self.hashes.forget(open_from, entry))
        self.releases = {seal: each for seal, each in self.releases.items() if each.pane >= open_from}
        for pane, lineage in list(self._lineages):
            if pane < open_from:
                del self._lineages[pane, lineage]
            else:
                self._drop_contained(pane, lineage)
        if open_from >= before:
            self._folded.clear()
        for pane in [pane for pane in self._shards if pane < (self.done if self._folds else open_from)]:
            for shard in self._shards.pop(pane).values():
                if pane >= open_from:
                    self._add(self._folded[shard.reading, shard.revision, shard.group], shard)

    def handover(self, as_of: int) -> Handover | None:
        """That of the snapshot's first draft, once it has been read back."""
        return self._last_done if as_of == self.done else self.first_drafts.get(as_of)

    def is_current(self, record: Shard | Ids) -> bool:
        """Whether its events passed the filters of its pane. A released worker's are taken as they come."""
        return record.revision in (0, self.history.revision_of(record.pane))

    def missing(self, as_of: int, reading: int = 0) -> dict[str, set[int] | None]:
        """By topic, the partitions that are not yet complete through `as_of`; None while none is."""
        missing: dict[str, set[int] | None] = {}
        marks = [mark for mark in self._marks.values() if mark.through >= as_of and mark.reading >= reading]
        revision = self.history.revision_of(as_of - 1)
        marks = [mark for mark in marks if not 0 < mark.revision < revision]
        for number, topic in enumerate(self.registration.topics):
            if not (some := [mark for mark in marks if mark.topic == number]):
                missing[topic] = None
            # By the latest count, as a topic that is made again may have fewer partitions.
            elif rest := set(range(max((m.through, m.of) for m in some)[1])).difference(*(m.partitions for m in some)):
                missing[topic] = rest
        return missing

    def completed(self, as_of: int) -> int:
        """The time at which the last partition was first marked complete through `as_of`."""
        firsts: dict[tuple[int, int], int] = {}
        for key, mark in self._marks.items():
            for place in ((mark.topic, each) for each in mark.partitions if mark.through >= as_of):
                firsts[place] = min(firsts.get(place, LAST_TIME), self._mark_times[key])
        return max(firsts.values())

    def raw_sketches(self, as_of: int, reading: int, revision: int = 0) -> Iterator[Packed]:
        """The window so far, from every writer that read ids in that way: one for each group, or one in all."""
        start, groups = self.schedule.window_of(as_of)[0], defaultdict(list)
        for pane in [pane for pane in self._shards if start <= pane < as_of]:
            for shard in self._shards[pane].values():
                if shard.reading == reading and shard.after < as_of and (not revision or self.is_current(shard)):
                    groups[shard.group].append(shard)
        revisions = {0, revision} if revision else {each for _, each, _ in self._folded}
        for group in range(len(self.registration.groups) or 1):
            packed = self._raw.empty()
            if start < self.done:
                for each in revisions:
                    if (folded := self._folded.get((reading, each, group))) is not None:
                        self._raw.add(packed, folded)
            for shard in groups[group]:
                self._add(packed, shard)
            yield packed

    def _add(self, packed: Packed, shard: Shard) -> None:
        self._raw.add(packed, decompress(shard.bits))
