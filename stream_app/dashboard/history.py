"""The figures that the dashboard holds, in bounded memory."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field

from korsketch import KorsketchError

from ..config.model import Config
from ..records.estimates import Figure, read_figure
from ..records.sketches import Span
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

    def drop_one(self, is_forced: bool) -> int:
        """Running snapshots of earlier windows go first, as a final one has replaced them. Returns its size."""
        latest = max(self.snapshots).window_start
        earlier = [span for span in self.snapshots if span.window_start < latest]
        if not is_forced and len(earlier) < MAX_SNAPSHOTS and len(self.snapshots) - len(earlier) <= _MAX_RUNNING:
            return 0
        span = min([span for span in earlier if span.as_of < span.window_end] or self.snapshots)
        freed = len(self.snapshots.pop(span))
        self.size -= freed
        return freed


class History:
    """Written by the threads that follow the topics, and read by the web server."""

    def __init__(self, config: Config) -> None:
        self._lock = threading.Lock()
        self._names = {name: _Name() for name in config.public_names}
        self._max_names = len(self._names) + MAX_OTHER_NAMES
        self._size = 0
        self.state = "loading"
        self.skipped = 0
        self.absences: dict[str, Absence] = {}  # of each alliance's latest round

    def take(self, values: Iterable[bytes | None], state: str) -> None:
        for value in values:
            try:
                self._add(*read_figure(value))
            except KorsketchError:
                self.skipped += 1
        self.state = state

    def _add(self, figure: Figure, span: Span) -> None:
        with self._lock:
            if figure.name not in self._names and len(self._names) == self._max_names:
                raise KorsketchError("too many names")
            name, key = self._names.setdefault(figure.name, _Name()), (figure.part, figure.quantity)
            figures = name.snapshots.setdefault(span, {})
            if key in figures:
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
