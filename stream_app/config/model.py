"""The configuration, once it has been checked."""

import ssl
from dataclasses import dataclass, field
from fractions import Fraction

from korsketch.internal import Scheme, WeightTable

from ..inputs.events.registry import Registry
from ..inputs.events.source import Source
from ..windows.schedule import Schedule
from ..windows.times import LAST_TIME

ROLES = ("ingest", "snapshot", "merge")
NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"  # of a stream or a merge


@dataclass(frozen=True)
class Connection:
    bootstrap: tuple[str, ...]
    tls: ssl.SSLContext | None = None
    sasl_mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Topics:
    shards: str
    rejected: str
    sketches: str
    estimates: str


@dataclass(frozen=True)
class Stream:
    name: str
    topic: str
    source: Source
    scheme: Scheme
    weights: WeightTable
    epsilon: float
    window: int
    pane: int
    grace: int
    start: int | None
    end: int | None
    budget: float | None

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,)

    def schedule(self, deployed: int) -> Schedule:
        """Its windows, if it is first deployed at that time."""
        origin = deployed - deployed % self.window if self.start is None else self.start
        return Schedule(origin, self.window, self.pane)

    def budget_spent_at(self, schedule: Schedule) -> int:
        if self.budget is None:
            return LAST_TIME
        windows = Fraction(str(self.budget)) // Fraction(str(self.epsilon))  # so that 0.3 holds 0.1 three times
        return min(schedule.origin + windows * self.window, LAST_TIME)

    def last_snapshot(self, schedule: Schedule) -> int:
        end = LAST_TIME if self.end is None else schedule.window_of(self.end)[1]
        return min(end, self.budget_spent_at(schedule))


@dataclass(frozen=True)
class Config:
    connection: Connection
    prefix: str
    topics: Topics
    replication: int | None
    session_timeout: int
    registry: Registry | None
    streams: dict[str, Stream]
    merges: dict[str, tuple[str, ...]]

    @property
    def input_topics(self) -> list[str]:
        return sorted({stream.topic for stream in self.streams.values()})

    @property
    def public_names(self) -> dict[str, tuple[str, ...]]:
        """Each name that gets estimates, with its streams: the merges, then our streams and other people's."""
        streams = [*self.streams, *(stream for streams in self.merges.values() for stream in streams)]
        return self.merges | {stream: (stream,) for stream in streams}
