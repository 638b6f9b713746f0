"""When a stream's windows and panes begin and end."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """Tumbling windows from `origin`, each cut into panes. A snapshot is known by the end of its last pane."""

    origin: int
    window: int
    pane: int

    @property
    def snapshots(self) -> int:
        return self.window // self.pane

    def window_start(self, moment: int) -> int:
        return moment - (moment - self.origin) % self.window

    def pane_start(self, moment: int) -> int:
        return moment - (moment - self.origin) % self.pane

    def window_of(self, as_of: int) -> tuple[int, int]:
        start = self.window_start(as_of - 1)
        return start, start + self.window
