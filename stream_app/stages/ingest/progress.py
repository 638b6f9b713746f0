"""How far ingest has read an input partition."""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Ints

_MAX_PROBES = 256


class Probe(NamedTuple):
    """What the broker said when asked after the time `seen`."""

    seen: int
    end: int
    partitions: int


class Arrivals(NamedTuple):
    """Record n reached its topic between the probes of `times[after[n]]` and `times[after[n] + 1]`."""

    times: list[int]
    after: Ints

    def each(self, values: list[int]) -> Ints:
        """Given a value for each stretch between probes, that of each record. One stands for all, if they are equal."""
        return np.array(values[:1]) if len(set(values)) == 1 else np.take(values, self.after)


@dataclass
class Progress:
    position: int
    through: dict[str, int]  # by the name of a Cutoff
    reached: Probe | None = None
    seen: int = 0
    due: int = 0  # no probe before this time completes another pane
    # By stream, the offset before which it has counted all. What lies there is read again only for others.
    counted: dict[str, int] = field(default_factory=dict)
    marked: dict[str, tuple[int, ...]] = field(default_factory=dict)
    probes: deque[Probe] = field(default_factory=deque)

    @property
    def covered(self) -> int:
        """The offset before which every record's probe is known."""
        return self.probes[-1].end if self.probes else self.position

    def expect(self, probe: Probe) -> None:
        """Keeps the older probes, or a partition that is always behind would never complete."""
        probes = self.probes
        while probes and probes[-1].end > probe.end:  # the log was truncated
            probes.pop()
        seen = max(probe.seen, probes[-1].seen if probes else 0)
        # Of probes with one end, the first covers records and the last completes panes.
        if len(probes) == _MAX_PROBES or (len(probes) > 1 and probes[-2].end == probe.end):
            probes.pop()
        probes.append(probe._replace(seen=seen))

    def arrivals(self, offsets: Ints) -> Arrivals:
        if offsets.max() < self.probes[0].end:
            return Arrivals([self.seen, self.probes[0].seen], np.zeros(1, np.int64))
        index = np.searchsorted([probe.end for probe in self.probes], offsets, "right")
        return Arrivals([self.seen, *(probe.seen for probe in islice(self.probes, int(index.max()) + 1))], index)

    def catch_up(self) -> bool:
        """Whether it has now read up to another probe."""
        before = self.reached
        while self.probes and self.probes[0].end <= self.position:
            self.reached = self.probes.popleft()
            self.seen = self.reached.seen
        return self.reached is not before
