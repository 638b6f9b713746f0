"""The figures that the dashboard holds, in bounded memory."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from korsketch import KorsketchError

from ..config.model import Config
from ..records.estimates import Figure, read_figure
from ..records.sketches import ExactRecord, Span, read_published
from ..stages.merge.stage import Absence

MAX_SNAPSHOTS = 500  # of each name, besides the running ones of its latest window
MAX_FIGURES = 200_000  # in all; past it, the name with the most gives up its oldest
MAX_OTHER_NAMES = 50  # that are on the topic and not in the configuration
_MAX_RUNNING = 1500
_MAX_IN_A_SNAPSHOT = 25_000  # figures, which is more than any stream of ours gives

Figures = dict[tuple[str, str], Figure]  # of one snapshot, by part and quantity
Snapshots = list[tuple[Span, Figures]]


@dataclass
class _Name:
    snapshots: dict[Span, Figures] = field(default_factory=dict)
    size: int = 0
    dropped: dict[bool, int] = field(default_factory=dict)  # the latest time, of final snapshots and of running ones

    def is_dropped(self, span: Span) -> bool:
        """So that none comes back in part."""
        return span not in self.snapshots and span.as_of <= self.dropped.get(span.as_of == span.window_end, -1)

    def drop_one(self, is_forced: bool) -> int:
        """Running snapshots of earlier windows go first, as a final one has replaced them. Returns its size."""
        latest = max(self.snapshots).window_start
        earlier = [span for span in self.snapshots if span.window_start < latest]
        if not is_forced and len(earlier) < MAX_SNAPSHOTS and len(self.snapshots) - len(earlier) <= _MAX_RUNNING:
            return 0
        span = min([span for span in earlier if span.as_of < span.window_end] or self.snapshots)
        freed, is_final = len(self.snapshots.pop(span)), span.as_of == span.window_end
        self.size, self.dropped[is_final] = self.size - freed, max(span.as_of, self.dropped.get(is_final, 0))
        return freed


class History:
    """Written by the threads that follow the topics, and read by the web server."""

    def __init__(self, config: Config) -> None:
        self._lock = threading.Lock()
        self._names = {name: _Name() for name in config.public_names}
        self._max_names = len(self._names) + MAX_OTHER_NAMES
        self._size = 0
        self.state = "loading"
        self.is_batch = False  # runs on files make the figures, so none is ever late
        self.skipped = 0
        self.absences: dict[str, Absence] = {}  # of each alliance's latest round
        self.groupless: dict[str, Span] = {}  # by stream, its latest window in which no group was large enough

    def take(self, values: Iterable[bytes | None], state: str | None = None, is_repeat: bool = False) -> None:
        """With `is_repeat`, another reader may have brought them."""
        for value in values:
            try:
                self._add(*read_figure(value))
            except KorsketchError:
                self.skipped += not is_repeat
        self.state = state or self.state

    def take_releases(self, values: Iterable[bytes | None]) -> None:
        """A window with no group has no estimate, so only its release tells of it."""
        for value in values:
            with suppress(KorsketchError):
                record = read_published(value)
                if (
                    isinstance(record, ExactRecord)
                    and record.delta
                    and not record.groups
                    and record.stream in self._names
                ):
                    self.groupless[record.stream] = max(record.span, self.groupless.get(record.stream, record.span))

    def _add(self, figure: Figure, span: Span) -> None:
        with self._lock:
            if figure.name not in self._names and len(self._names) == self._max_names:
                raise KorsketchError("too many names")
            name, key = self._names.setdefault(figure.name, _Name()), (figure.part, figure.quantity)
            if name.is_dropped(span) or key in (figures := name.snapshots.setdefault(span, {})):
                return  # a repeated record counts once
            if len(figures) == _MAX_IN_A_SNAPSHOT:
                raise KorsketchError("too many figures")
            figures[key], name.size, self._size = figure, name.size + 1, self._size + 1
            while len(figures) == 1 and len(name.snapshots) > MAX_SNAPSHOTS and (freed := name.drop_one(False)):
                self._size -= freed
            while self._size > MAX_FIGURES:
                self._size -= max(self._names.values(), key=lambda each: each.size).drop_one(True)

    def snapshots(self) -> dict[str, Snapshots]:
        """Of each name, the oldest first."""
        with self._lock:
            return {
                name: [(span, each.snapshots[span].copy()) for span in sorted(each.snapshots, key=lambda s: s.as_of)]
                for name, each in self._names.items()
            }

    def cuts(self, finals_only: bool = False) -> dict[str, int]:
        """Of each name whose history is cut, the latest time that it has dropped."""
        with self._lock:
            times = {
                n: [t for final, t in h.dropped.items() if final or not finals_only] for n, h in self._names.items()
            }
        return {name: max(some) for name, some in times.items() if some}
