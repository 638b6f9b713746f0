"""Which windows one run on files publishes, given those that earlier runs have.

No hash outlives a run. So it counts a rolling window's whole length again, and for cohorts also the 2N windows before
its first: N to know who was new in each of the last N. The noise of those is drawn only to be dropped.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from ..config.model import Config
from ..records.shards import AnyEntry, Done, Ending, Note, unique_name
from ..records.sketches import Published, read_published
from ..windows.schedule import CLOCK_CHANGE, Schedule
from ..windows.times import LAST_TIME
from .agreements.history import Gap, StreamHistory
from .agreements.life import lives
from .agreements.promise import check_promise
from .agreements.registration import check_backfill, register


class Stretch(NamedTuple):
    """The snapshots after `after` and up to `through` are new. It drafts those after `lead`."""

    schedule: Schedule
    lead: int
    after: int
    through: int
    end: int  # the stream's own

    @property
    def is_empty(self) -> bool:
        return self.through <= self.after

    @property
    def needs(self) -> range:
        """The times of the rows."""
        return range(0) if self.is_empty else range(self.schedule.open_from(self.lead), min(self.through, self.end))


def _whole_by(schedule: Schedule, moment: int) -> int:
    return schedule.end_of(schedule.number(moment + 1)) if schedule.origin < moment < LAST_TIME else moment


class Run:
    def __init__(
        self, config: Config, logged: Mapping[str, StreamHistory], untils: Mapping[str, int], now: int | None
    ) -> None:
        """With `now` it is one of an account's runs. Refuses what could pass [privacy]."""
        self._config, self._logged, self.histories = config, logged, dict(logged)
        for name, stream in config.all_streams.items():
            if name not in logged:
                begun = max((logged[each.name].done for each in stream.members if each.name in logged), default=0)
                since = stream.schedule(0).open_from(begun) - 1 if begun else 0
                self.histories[name] = StreamHistory(register(stream, since, logged))
        for name, history in self.histories.items():
            if name not in config.all_streams:  # it cannot run on without a check like this one
                history.ends = history.done
            elif now is None:
                history.ends = untils[name]
        check_promise(config, self.histories)
        found, self.stretches = lives(config, self.histories), dict[str, Stretch]()
        for name, stream in config.all_streams.items():
            history, schedule = self.histories[name], stream.schedule(0)
            first = history.schedule.next_snapshot(history.schedule.origin) - 1
            done = max(first, *(self.histories[each.name].done for each in (stream, *stream.members)))
            # New zone data may have moved the midnight at which the last run ended.
            windows = schedule.number(done + 1 + (CLOCK_CHANGE if stream.windows.calendar and done > first else 0))
            grace = max(each.grace for each in (stream, *stream.members))
            through = _whole_by(
                schedule, min(found[name].last, untils[name], LAST_TIME if now is None else now - grace)
            )
            after, lead = (schedule.end_of(max(windows - n, 0)) for n in (0, 2 * history.registration.cohorts))
            self.stretches[name] = Stretch(schedule, lead, after, max(through, after), stream.end or LAST_TIME)
        check_backfill(list(config.all_streams.values()), self.histories, self.end)

    @property
    def end(self) -> int:
        return max(each.through for each in self.stretches.values())

    def unlimited(self) -> Config:
        """For its pipeline, which `bounds` stops. That knows no past, and would charge a later merge from the start."""
        streams = {name: dataclasses.replace(each, budget=None) for name, each in self._config.streams.items()}
        hidden = {
            name: dataclasses.replace(merge, budget=None, members=tuple(streams[each.name] for each in merge.members))
            for name, merge in self._config.hidden.items()
        }
        return dataclasses.replace(self._config, streams=streams, hidden=hidden, privacy=None)

    def bounds(self) -> list[AnyEntry]:
        """For the log of a pipeline that has just been deployed, so that it drafts these stretches alone."""
        entries: list[AnyEntry] = []
        for name, stretch in self.stretches.items():
            lead, version = stretch.after if stretch.is_empty else stretch.lead, self._config.all_streams[name].version
            entries.append(Ending(version=2, stream=name, token=unique_name(), at=stretch.through))
            if lead > stretch.schedule.origin:
                entries.append(Done(version=version, stream=name, as_of=lead, is_skip=True))
        return entries

    def kept(self, values: Iterable[bytes]) -> tuple[list[AnyEntry], list[tuple[Published, bytes]]]:
        """Of the pipeline's releases, those of new and whole windows; and first what the account must note."""
        found = [(read_published(value), value) for value in values]
        whole = {name: stretch.after for name, stretch in self.stretches.items()}
        for record, _ in found:
            if record.span.as_of == record.span.window_end:
                whole[record.stream] = max(whole[record.stream], record.span.as_of)
        for name, merge in self._config.hidden.items():
            whole[name] = min(whole[each.name] for each in (merge, *merge.members))
        entries = [entry for name, done in whole.items() for entry in self._entries(name, done)]
        return entries, [(r, v) for r, v in found if self.stretches[r.stream].after < r.span.as_of <= whole[r.stream]]

    def _entries(self, name: str, done: int) -> list[AnyEntry]:
        history, after = self.histories[name], self.stretches[name].after
        if done <= after:
            return []
        first = replace(history.registration, settings=())  # filters may change at any run, and may name people
        entries: list[AnyEntry] = [] if name in self._logged else [first]
        if first.members and history.schedule.next_snapshot(history.done) <= after:
            entries.append(first.noting(Note(left_out=Gap(history.done, after), drafted=history.drafted)))
        return [*entries, Done(version=first.version, stream=name, as_of=done)]
