"""A match: our sketch's cells counted against a partner's release, in all or in each of some listed groups.

A window's draws are tied to the classes that its release fixes. So its first draft seals that release in the private
log, and the later ones take it from there. If the first finds none that fits, the whole window is a plain count, at the
same ε. Workers may differ in which they draft, and the first draft wins.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from korsketch import KorsketchError, Release
from korsketch.internal import RawSketches, Scheme, matches, wire

from ..inputs.files.text import read_small_text
from ..records.estimates import Figure
from ..records.names import NAME
from ..records.sketches import CountRecord, MatchRecord, Published, Span
from ..windows.schedule import Windows
from ..windows.times import DAY, HOUR, format_duration, rfc3339
from .base import Fields, Given, Output
from .counts import Counts
from .due import Due, Noised
from .figures import figures

log = logging.getLogger(__name__)
_MAX_LEVELS = 5000  # over all groups, so that a draft stays far below a megabyte


@dataclass(frozen=True)
class Matching:
    """Where the release is: in a file, or in a stream of the sketches topic."""

    file: Path | None
    stream: str | None
    wait: int

    def __str__(self) -> str:
        return self.stream or str(self.file)

    def read_file(self, scheme: Scheme) -> Release:
        """It may be replaced at any time, so it is read when needed."""
        try:
            release = Release.from_json(read_small_text(str(self.file), wire.MAX_JSON_BYTES))
            RawSketches(scheme).check_release(release)
        except KorsketchError as error:
            raise KorsketchError(f"{self.file}: {error}") from None
        return release


@dataclass(frozen=True, kw_only=True)
class Matches(Counts):
    title = "a match"
    keys = *Counts.keys, "match_file", "match_stream", "match_wait"
    marks = {"publish": "count", "matches": True}
    merges_as, file_needs = None, "its settings"

    matching: Matching | None = None

    @classmethod
    def is_chosen(cls, keys: Fields) -> bool:
        return super().is_chosen(keys) and any(key.startswith("match_") for key in keys)

    @classmethod
    def read(cls, given: Given) -> Self:
        table, found = given.table, super().read(given)
        if "match_stream" in table:
            table.forbid(["match_file"], "has no use beside match_stream, as a stream matches one release; drop one")
            cause = "which comes when the window is over"
            table.forbid(["snapshot_every"], f"has no use with a stream's release, {cause}; use match_file")
        else:
            table.forbid(["match_wait"], "is the wait for a stream's release; set match_stream")
        if len(found.groups) * found.scheme.layout.levels > _MAX_LEVELS:
            raise table.error("groups", f"in a match, groups × levels must be at most {_MAX_LEVELS:,}; lower one")
        stream = table.text("match_stream", NAME, "a stream's name: up to 100 letters, digits, '.', '_' and '-'")
        wait = table.duration("match_wait", HOUR, 0, 366 * DAY)
        return replace(found, matching=Matching(table.path("match_file"), stream, wait))

    def for_life(self) -> dict[str, object]:
        return super().for_life() | {"match_file or match_stream": "set"}

    def beside(self, ours: Output | None) -> Self | None:
        return replace(self, matching=ours.matching) if isinstance(ours, Matches) else None

    def version(self, windows: Windows) -> int:
        return 4 if self.groups or windows.snapshots > 1 else 3

    def draft(self, due: Due) -> Noised | None:
        number, snapshots = due.place
        is_over, release = self._first_release(due) if number == 1 else (True, due.sealed_release())
        if not is_over:
            return None
        if release is None:
            return self._count(due, is_unmatched=True)
        raw = RawSketches(self.scheme)
        found, sums = raw.match(due.sketches(), release, self.epsilon, due.place, due.sums, self.groups_per_id)
        record = MatchRecord(due.stream, due.span, self.groups, tuple(found), due.version)
        return Noised(record, sums, release if number == 1 < snapshots else None)

    def _first_release(self, due: Due) -> tuple[bool, Release | None]:
        assert self.matching
        try:
            if self.matching.file:
                return True, self.matching.read_file(self.scheme)
            is_over, release = due.partners_release(self.matching.wait)
            if is_over and release is None:
                raise KorsketchError(
                    f"{self.matching} had no release of it that fits within match_wait; check that stream's name, "
                    "windows and layout, and sketches_topic"
                )
        except KorsketchError as error:
            when = rfc3339(due.span.window_end)
            log.warning("streams.%s: the window that ends at %s gets a plain count: %s", due.stream, when, error)
            return True, None
        return is_over, release

    @classmethod
    def reads(cls, record: Published) -> bool:
        return isinstance(record, MatchRecord)

    @classmethod
    def figures(cls, name: str, records: Sequence[Any]) -> list[Figure]:
        (record,) = records
        pairs = zip(record.groups or [""], record.matches, strict=True)
        return [each for group, match in pairs for each in of_match(name, match, record.span, record.version, group)]

    def mismatches(self, record: Published) -> list[str]:
        if not isinstance(record, MatchRecord | CountRecord):
            return ["publish"]
        return [] if record.groups == self.groups else ["groups"]

    def words(self, windows: Windows) -> Iterator[str]:
        yield from super().words(windows)
        assert self.matching
        wait = self.matching.wait if self.matching.stream else 0
        waits = f", for which it waits up to {format_duration(wait)}" if wait else ""
        yield f"each window is matched with the release of {self.matching}{waits}; that costs no more privacy"
        if windows.snapshots > 1:
            yield "a window keeps the release that its first snapshot found; a new file counts from the next window"


def of_match(
    name: str, match: matches.NoisyMatch, span: Span | None, version: int = 3, group: str = ""
) -> list[Figure]:
    ours, five = matches.estimate_match(match)
    return figures(name, {"distinct": ours} | vars(five), span, [match.epsilon], version, group)
