"""The reader of a topic: the kernel where it is there, with the plain reader for all that it hands back."""

from collections.abc import Iterable, Iterator, Sequence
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
        self._kernel = kernel.get().Reader(list(map(decoder_settings, self._formats)), settings)
        self.handed_back = 0  # records

    def read(self, batches: Sequence[RecordBatch], first: int, where: str) -> Iterator[tuple[Selections, int]]:
        starts, done = [batch.start for batch in batches], 0
        while done < len(batches):
            count, columns, unusual, frames = self._kernel.read(batches[done].fetched, starts[done:], first)
            if frames and self._learn(frames):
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

    def _learn(self, frames: list[tuple[int, bytes]]) -> bool:
        """Whether the kernel now knows another schema. May raise SchemasNeeded."""
        learnt = False
        for place, reader in enumerate(self._formats):
            if isinstance(reader, SchemaFormat):
                for frame, plan in reader.plans([frame for own, frame in frames if own == place]).items():
                    learnt |= self._kernel.learn(place, frame, plan)
        return learnt


def _selection(columns: list[Any], filtered: int) -> Selection:
    return Selection(Rows._make(map(np.frombuffer, columns, _COLUMNS)), filtered, 0, [])
