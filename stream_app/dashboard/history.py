"""The figures that the dashboard holds, in bounded memory."""

import threading
from collections.abc import Iterable

from korsketch import KorsketchError

from ..config.model import Config
from ..stages.public import Figure, Span, read_figure

MAX_SNAPSHOTS = 500  # of each name
MAX_FIGURES = 200_000  # in all; with many names, each keeps fewer snapshots
MAX_OTHER_NAMES = 50  # that are on the topic and not in the configuration
_MAX_QUANTITIES = 5

Snapshots = list[tuple[Span, list[Figure]]]


class History:
    """Written by the thread that follows the topic, and read by the web server."""

    def __init__(self, config: Config) -> None:
        self._lock = threading.Lock()
        self._names: dict[str, dict[Span, dict[str, Figure]]] = {name: {} for name in config.public_names}
        self._max_names = len(self._names) + MAX_OTHER_NAMES
        self._max_snapshots = min(MAX_SNAPSHOTS, MAX_FIGURES // (_MAX_QUANTITIES * self._max_names) or 1)
        self.state = "loading"
        self.skipped = 0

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
            snapshots = self._names.setdefault(figure.name, {})
            figures = snapshots.setdefault(span, {})
            if len(figures) < _MAX_QUANTITIES:
                figures.setdefault(figure.quantity, figure)  # a repeated record counts once
            if len(snapshots) > self._max_snapshots:
                del snapshots[min(snapshots)]

    def snapshots(self) -> dict[str, Snapshots]:
        """Of each name, the oldest first."""
        with self._lock:
            return {
                name: [(span, list(snapshots[span].values())) for span in sorted(snapshots, key=lambda s: s.as_of)]
                for name, snapshots in self._names.items()
            }
