"""The configuration, once it has been checked."""

import ssl
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from korsketch.internal import HashScheme, Scheme, Terms

from ..inputs.events.registry import Registry
from ..inputs.events.source import Source
from ..outputs.base import HashOutput, Output
from ..outputs.matches import Matches, Matching
from ..outputs.shares import Membership, Shares
from ..records.names import Topics as Topics
from ..windows.schedule import Schedule, Windows
from ..windows.times import LAST_TIME
from .privacy import Privacy
from .tokens import Tokens

ROLES = ("ingest", "snapshot", "merge")


@dataclass(frozen=True)
class Connection:
    bootstrap: tuple[str, ...]
    tls: ssl.SSLContext | None = None
    sasl_mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tokens: Tokens | None = None  # for OAUTHBEARER, in place of the two before


@dataclass(frozen=True)
class Input:
    topic: str
    source: Source
    settings: dict[str, Any]  # the file's keys that gave the source


@dataclass(frozen=True)
class Stream:
    name: str
    inputs: tuple[Input, ...]
    output: Output
    windows: Windows
    grace: int
    end: int | None
    budget: float | None
    members: tuple["Stream", ...] = ()  # of a merge of counts, whose hidden stream this is
    allows_gaps: bool = False

    @property
    def topics(self) -> tuple[str, ...]:
        return tuple(sorted({each.topic for each in self.inputs}))

    @property
    def source(self) -> Source:
        """How its first input is read. Only the hidden stream of a merge has inputs that differ in that."""
        return self.inputs[0].source

    @property
    def scheme(self) -> Scheme | HashScheme:
        return self.output.scheme

    @property
    def epsilon(self) -> float:
        return self.output.epsilon

    @property
    def start(self) -> int | None:
        return self.windows.start

    @property
    def membership(self) -> Membership | None:
        return self.output.membership if isinstance(self.output, Shares) else None

    @property
    def matching(self) -> Matching | None:
        return self.output.matching if isinstance(self.output, Matches) else None

    @property
    def max_ids(self) -> int:
        """0 if it keeps no hashes."""
        return self.output.max_ids if isinstance(self.output, HashOutput) else 0

    @property
    def version(self) -> int:
        """Of all its records. A worker that knows only version 1 would publish anything newer as a plain sketch."""
        is_new = len(self.inputs) > 1 or self.windows.slides or self.windows.calendar
        return max(self.output.version(self.windows), 2 if is_new else 1)

    def schedule(self, deployed: int) -> Schedule:
        """Its windows, if it is first deployed at that time."""
        return self.windows.schedule(max(deployed, *(each.start or 0 for each in (self, *self.members))))

    @property
    def paid_windows(self) -> int | None:
        """How many its budget pays for, leaving out merges. Decimals, so that 0.3 holds 0.1 three times."""
        return None if self.budget is None else Fraction(str(self.budget)) // Fraction(str(self.epsilon))

    def budget_spent_at(self, schedule: Schedule) -> int:
        return LAST_TIME if self.paid_windows is None else schedule.window(self.paid_windows - 1)[1]

    def last_snapshot(self, schedule: Schedule) -> int:
        if self.end is None:
            return self.budget_spent_at(schedule)
        last = schedule.window_of(self.end)[1] if self.end > schedule.origin else schedule.origin
        return min(last, self.budget_spent_at(schedule))


@dataclass(frozen=True)
class Config:
    connection: Connection
    prefix: str
    topics: Topics
    replication: int | None
    session_timeout: int
    registry: Registry | None
    folder: Path
    streams: dict[str, Stream]
    merges: dict[str, tuple[str, ...]]  # each one's streams, or its alliance's partners
    hidden: dict[str, Stream]  # by the name of a merge of counts
    alliances: dict[str, Terms]  # by the name of a merge of shares
    privacy: Privacy | None = None
    titles: dict[str, str] = field(default_factory=dict)  # of streams and merges

    @cached_property
    def all_streams(self) -> dict[str, Stream]:
        return self.streams | self.hidden

    @property
    def input_topics(self) -> list[str]:
        return sorted({topic for stream in self.streams.values() for topic in stream.topics})

    @cached_property
    def public_names(self) -> dict[str, tuple[str, ...]]:
        """Each name that gets estimates, with its members: the merges, then our streams and other people's."""
        ours = [name for name, stream in self.streams.items() if stream.membership is None]
        merged = [each for name, members in self.merges.items() if name not in self.alliances for each in members]
        return self.merges | {stream: (stream,) for stream in (*ours, *merged)}

    def without(self, names: set[str]) -> "Config":
        """As if the file lacked these streams, and their merges of counts."""
        gone = names | {name for name in self.hidden if names & set(self.merges[name])}
        return replace(
            self,
            streams={name: each for name, each in self.streams.items() if name not in gone},
            merges={name: each for name, each in self.merges.items() if name not in gone},
            hidden={name: each for name, each in self.hidden.items() if name not in gone},
        )

    def streams_behind(self, name: str) -> list[Stream]:
        """Those of ours that a name's estimates come from."""
        if terms := self.alliances.get(name):
            return [s for s in self.streams.values() if (ours := s.membership) and ours.terms == terms]
        names = dict.fromkeys((name, *self.public_names.get(name, ())))
        return [self.all_streams[each] for each in names if each in self.all_streams]
