"""What `batch` has published, over all its runs. It holds settings and noisy records, and nothing of any id.

Lemma: however runs overlap or die, no window is shown with two noises.
Proof. A run takes the lock, and only then reads how far each stream has come. It keeps only releases past that, and
stores them and how far it has come in the same transaction. It prints what it reads back, once that has committed.
A run that dies sooner has shown nothing of its noise.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import sqlalchemy as sql

from korsketch import KorsketchError

from ..config.model import Config
from ..records.estimates import read_figure
from ..records.shards import AnyEntry, entry_record, read_entry
from ..records.sketches import Published
from ..stages.agreements.history import StreamHistory
from ..stages.local import memory_log
from ..stages.merge.stage import Merge
from ..stages.startup.journal import Journal
from ..windows.times import now, rfc3339
from . import figures
from .tables import estimates, journal, releases


class Account:
    def __init__(self, connection: sql.Connection, config: Config) -> None:
        self._connection, self._config = connection, config

    def histories(self) -> dict[str, StreamHistory]:
        """Refuses a stream whose settings have changed since its first run."""
        log = memory_log(self._config, now())
        stored = self._connection.scalars(sql.select(journal.c.record).order_by(journal.c.number))
        log.append(entry_record(self._config.topics, read_entry(record)) for record in stored)
        (reader := Journal(log, self._config, is_dry=True)).read()
        return reader.histories

    def check_names(self, logged: Mapping[str, StreamHistory]) -> None:
        """A merge of sketches has no registration. Under its name, stored figures would stand in for another's."""
        shown = set(self._connection.scalars(sql.select(estimates.c.name).distinct()))
        for name in self._config.public_names:
            if name in shown and (name in logged) != (name in self._config.all_streams):
                section = "merges" if name in self._config.merges else "streams"
                other = "a stream or a merge of counts" if name in logged else "a merge of sketches"
                raise KorsketchError(f"{section}.{name}: the account has figures of {other} under this name; rename it")

    def add(self, entries: Iterable[AnyEntry], published: Iterable[tuple[Published, bytes]]) -> None:
        first = (self._connection.scalar(sql.select(sql.func.max(journal.c.number))) or 0) + 1
        values = (entry_record(self._config.topics, entry).value for entry in entries)
        if rows := [{"number": n, "written": rfc3339(now()), "record": each} for n, each in enumerate(values, first)]:
            self._connection.execute(journal.insert(), rows)
        for record, value in published:
            row = {"stream": record.stream, "as_of": rfc3339(record.span.as_of), "record": value}
            self._connection.execute(releases.insert(), row)
        figures.add(self._connection, map(read_figure, self._missing_figures()))

    def _missing_figures(self) -> Iterator[bytes | None]:
        """Of whatever has all its releases and no figure. So a new merge of sketches gets its past too."""
        stored, shown = (
            self._times(releases.c.stream, releases.c.as_of),
            self._times(estimates.c.name, estimates.c.as_of),
        )
        wanted: dict[str, set[str]] = defaultdict(set)
        for name, members in self._config.public_names.items():
            senders = {*members, *([name] if name in self._config.hidden else [])}
            for as_of in set.intersection(*(stored[each] for each in senders)) - shown[name]:
                wanted[as_of] |= senders
        merge, offset = Merge(self._config), 0
        for as_of in sorted(wanted):
            query = sql.select(releases.c.record).where(releases.c.as_of == as_of, releases.c.stream.in_(wanted[as_of]))
            values = dict(enumerate(self._connection.scalars(query), offset))
            offset += len(values)
            for ready in [ready for place, value in values.items() for ready in merge.read(place, value)]:
                if as_of not in shown[ready.name]:
                    yield from (each.value for each in merge.answer(ready, [values[n] for n in ready.offsets]))

    def _times(self, name: sql.ColumnElement[str], as_of: sql.ColumnElement[str]) -> dict[str, set[str]]:
        found = defaultdict(set)
        for each, time in self._connection.execute(sql.select(name, as_of).distinct()):
            found[each].add(time)
        return found

    def records(self, untils: Mapping[str, int]) -> list[bytes]:
        """The estimates of the file's names, for the windows that end by their streams' times."""
        found: list[bytes] = []
        for name in self._config.public_names:
            until = rfc3339(min(untils[stream.name] for stream in self._config.streams_behind(name)))
            found += figures.records(self._connection, estimates.c.name == name, estimates.c.window_end <= until)
        return found
