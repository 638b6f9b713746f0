"""Tries each stream on the rows of files, for `check` and for `batch` before it draws any noise."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from korsketch import KorsketchError

from ...arrays import Ints
from ...config.model import Config, Stream
from ...inputs.events.ids import NO_ID
from ...inputs.events.plain_reader import PlainReader, Selections
from ...inputs.events.reader import reader_of
from ...inputs.events.record import Record
from ...inputs.events.schemas import Schemas
from ...inputs.events.selection import Query
from ...inputs.events.source import Source
from ...inputs.text_rows import as_json, some_of
from ...windows.times import now, rfc3339
from ..agreements.history import StreamHistory
from ..agreements.life import life_of
from ..agreements.registration import register
from ..ingest.readings import query_of
from .coverage import Coverage
from .report import report, subject
from .sample import Sample
from .timing import MANY

_SAMPLE = 3000  # rows of a topic, chosen evenly
_OF_EACH_FILE, _FILES = 8, 64  # and the first rows of its first files, as a small one may spell its ids another way


def why_not_on_files(stream: Stream) -> str | None:
    source = stream.source
    if source.format != "json" or source.id.place != "field" or source.where_header:
        return 'a row is read as JSON, with no key and no headers; use format = "json", and an id in a field'
    return None


class _Reservoir:
    def __init__(self) -> None:
        self.rows = 0
        self._random = np.random.default_rng(0)  # so that `check` and `batch` say the same
        self._kept: list[tuple[float, int, bytes]] = []
        self._files: set[str] = set()
        self._bar = 1.0

    def take(self, file: str, rows: Sequence[object]) -> None:
        lots = self._random.random(len(rows))
        if file not in self._files and len(self._files) < _FILES:
            self._files.add(file)
            lots[:_OF_EACH_FILE] = 0
        chosen = np.flatnonzero(lots < self._bar)
        chosen = chosen[np.argsort(lots[chosen])[:_SAMPLE]]
        values = map(as_json, some_of(rows, chosen.tolist()))
        self._kept += zip(lots[chosen].tolist(), (chosen + self.rows).tolist(), values, strict=True)
        self.rows += len(rows)
        if len(self._kept) > _SAMPLE:
            self._kept = sorted(self._kept)[:_SAMPLE]
            self._bar = self._kept[-1][0]

    def records(self, time: int) -> list[Record]:
        return [Record(place, time, value) for _, place, value in sorted(self._kept, key=lambda each: each[1])]


class FileTrial:
    def __init__(self, config: Config, needs: Mapping[str, range], is_kept: bool = False) -> None:
        """`needs` are the times that each stream's windows cover. `is_kept` if its figures will stand for good."""
        self._config, self._needs = config, needs
        self._samples: dict[str, _Reservoir] = defaultdict(_Reservoir)
        self._queries = {(n, t): query_of(s, s.inputs[0]) for n, s in config.streams.items() for t in s.topics}
        self._readers: dict[frozenset[Query], PlainReader] = {}
        self._wanted: Counter[tuple[str, Query]] = Counter()
        self._rejected: dict[tuple[str, Query], dict[str, tuple[int, str]]] = defaultdict(dict)  # how many, and where
        self._coverages: dict[tuple[str, str], Coverage] = {}
        self._timed: dict[tuple[str, Query, object], Coverage] = {}
        for (name, topic), query in self._queries.items():
            stream, span = config.streams[name], needs.get(name, range(0))
            unfiltered = _unfiltered(query) if query.source.compared else query
            coverage = Coverage(stream.schedule(0), span, is_kept)
            self._coverages[name, topic] = self._timed.setdefault((topic, unfiltered, (stream.windows, span)), coverage)

    def take(self, topic: str, file: str, lines: Ints, rows: Sequence[object], known: Selections | None = None) -> None:
        """`known` is what the caller has selected from these rows already."""
        self._samples[topic].take(file, rows)
        own = {query for (_, each), query in self._queries.items() if each == topic}
        timed = [
            (q, each) for (own_topic, q, _), each in self._timed.items() if own_topic == topic and not each.is_settled
        ]
        found = dict(known or {})
        if more := frozenset(own.union(query for query, _ in timed) - found.keys()):
            if more not in self._readers:
                self._readers[more] = reader_of(more, Schemas())
            found |= self._readers[more].select_rows(lines, rows)
        for query, coverage in timed:
            coverage.take(found[query].rows.times)
        for query in own:
            self._wanted[topic, query] += len(found[query].rows.times) + found[query].rejected
            for record, reason in found[query].problems:
                count, where = self._rejected[topic, query].get(reason) or (0, f"line {record.offset} of {file}")
                self._rejected[topic, query][reason] = count + 1, where

    def check_edges(self) -> None:
        for (name, topic), coverage in self._coverages.items():
            stream = self._config.streams[name]
            if not stream.allows_gaps and (pane := coverage.missing_edge()):
                span = f"{rfc3339(self._needs[name].start)} to {rfc3339(self._needs[name].stop)}"
                raise KorsketchError(
                    f"{subject(stream, topic)}: its new windows need the rows from {span}, and none lies in {pane}, so "
                    "they would be low for good; add those files, give an earlier --until, or set allow_gaps = true"
                )

    def lines(self) -> dict[str, list[str]]:
        """For each stream, those to print."""
        found, time, samples = defaultdict[str, list[str]](list), now(), dict[tuple[str, Query], Sample]()
        for (name, topic), query in self._queries.items():
            stream, reservoir, coverage = self._config.streams[name], self._samples[topic], self._coverages[name, topic]
            if not reservoir.rows:
                found[name].append(
                    f"warning: {subject(stream, topic)}: the files have no rows; check that they are whole"
                )
                continue
            if (topic, query) not in samples:  # only the last is kept, as each takes megabytes
                samples = {(topic, query): Sample(stream, reservoir.records(time), Schemas())}
            sample, rejected = samples[topic, query], self._rejected[topic, query]
            sample.on_files(is_fed=self._wanted[topic, query] > 0)
            begun = int(sample.selection.rows.times.min(initial=time).clip(0))
            life = life_of(StreamHistory(register(stream, begun)), stream)
            found[name] += report(self._config, stream, topic, life, sample, time, reservoir.rows)
            found[name] += _rejections(subject(stream, topic), rejected, self._wanted[topic, query])
            found[name] += [f"warning: {subject(stream, topic)}: {doubt}" for doubt in coverage.doubts()]
        return dict(found)


def _unfiltered(query: Query) -> Query:
    return Query(Source(query.source.format, query.source.id, query.source.time, events=query.source.events))


def _rejections(where: str, rejected: Mapping[str, tuple[int, str]], wanted: int) -> Iterator[str]:
    for reason, (count, example) in rejected.items():
        is_usual = reason == NO_ID and count < MANY * wanted  # such as visitors who are not signed in
        text = f"{where}: {count:,} rows are rejected, such as {example}: {reason}"
        yield text if is_usual else f"warning: {text}"
