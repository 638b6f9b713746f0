"""The reader of a topic: the kernel where it is there, with the plain reader for all that it hands back."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap
from typing import Any

import numpy as np

from korsketch.internal import kernel

from .batches import RecordBatch
from .formats import Format
from .formats.schema_format import SchemaFormat
from .kernel_settings import decoder_settings, query_settings
from .plain_reader import PlainReader, Selections
from .record import Record
from .schemas import Schemas
from .selection import Query, Rows, Selection

_COLUMNS = (np.int64, np.int64, np.int64, np.int64, np.uint64, np.bool_)
_WORTH_A_THREAD = 2**18  # bytes of a fetch
_HELPER = ThreadPoolExecutor(1, "kernel")


def reader_of(queries: Iterable[Query], schemas: Schemas) -> PlainReader:
    return (KernelReader if kernel.get() else PlainReader)(queries, schemas)


class KernelReader(PlainReader):
    def __init__(self, queries: Iterable[Query], schemas: Schemas) -> None:
        super().__init__(queries, schemas)
        self._formats: list[Format] = []
        self._queries, settings = list[Query](), []
        for decoder in self.decoders:
            self._formats += filter(None, [decoder.values, *decoder.keys.values()])
            for selector in decoder.selectors:
                source = selector.source
                readers = decoder.values if source.paths() else None, decoder.keys.get(source.id.key_format or "")
                self._queries.append(selector.query)
                settings.append(query_settings(selector, *(self._formats.index(r) if r else None for r in readers)))
        self._kernels = [kernel.get().Reader(list(map(decoder_settings, self._formats)), settings) for _ in range(2)]
        self.handed_back = 0  # records

    def read(self, batches: Sequence[RecordBatch], first: int, where: str) -> Iterator[tuple[Selections, int]]:
        done, ahead = 0, dict[int, Any]()
        while done < len(batches):
            if done not in ahead:
                ahead |= self._steps(batches, done, min((n for n in ahead if n > done), default=None), first)
            count, columns, unusual, frames = ahead.pop(done)
            if frames and self._learn(frames):
                ahead.clear()
                continue
            if not count:
                self.handed_back += batches[done].size
                yield from super().read(batches[done : done + 1], first, where)
            else:
                selections = dict(zip(self._queries, starmap(_selection, columns), strict=True))
                self.handed_back += len(unusual)
                for query, more in self.select(list(starmap(Record, unusual))).items() if unusual else ():
                    selections[query] += more
                yield selections, max(batches[done + count - 1].next_offset, first)
            done += count or 1

    def _steps(self, batches: Sequence[RecordBatch], done: int, end: int | None, first: int) -> dict[int, Any]:
        """By the batch at which each begins. Where much is left, a second thread begins in its middle."""
        data, starts = batches[done].fetched, [batch.start for batch in batches[done:end]]
        if end or starts[-1] - starts[0] < _WORTH_A_THREAD:
            return {done: self._kernels[0].read(data, starts, first)}
        middle = len(starts) // 2
        later = _HELPER.submit(self._kernels[1].read, data, starts[middle:], first)
        return {done: self._kernels[0].read(data, starts[:middle], first), done + middle: later.result()}

    def _learn(self, frames: list[tuple[int, bytes]]) -> bool:
        """Whether the kernel now knows another schema. May raise SchemasNeeded."""
        learnt = False
        for place, reader in enumerate(self._formats):
            if isinstance(reader, SchemaFormat):
                for frame, plan in reader.plans([frame for own, frame in frames if own == place]).items():
                    learnt |= all([each.learn(place, frame, plan) for each in self._kernels])  # noqa: C419
        return learnt


def _selection(columns: list[Any], filtered: int) -> Selection:
    return Selection(Rows._make(map(np.frombuffer, columns, _COLUMNS)), filtered, 0, [])
