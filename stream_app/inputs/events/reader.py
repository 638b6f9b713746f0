"""The reader of a topic: the kernel where it is there, with the plain reader for all that it hands back."""

import math
from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap
from typing import Any

import numpy as np

from korsketch.internal import kernel

from ...arrays import Ints
from ..text_rows import ColumnRows, as_json
from .batches import RecordBatch
from .formats import Format
from .kernel_settings import decoder_settings, query_settings
from .plain_reader import PlainReader, Selections, Selector
from .record import Record
from .schemas import Schemas
from .selection import Query, Rows, Selection

_COLUMNS = (np.int64, np.int64, np.int64, np.int64, np.uint64, np.bool_, np.uint64)
_WORTH_A_THREAD = 2**18  # bytes of a fetch
_OWN_SHARE = 0.4
_HELPER = ThreadPoolExecutor(1, "kernel")  # it alone uses each reader's second kernel


def reader_of(queries: Iterable[Query], schemas: Schemas) -> PlainReader:
    queries = list(queries)
    suits_kernel = kernel.get() and not any(query.source.computed for query in queries)
    return (KernelReader if suits_kernel else PlainReader)(queries, schemas)


class KernelReader(PlainReader):
    def __init__(self, queries: Iterable[Query], schemas: Schemas) -> None:
        super().__init__(queries, schemas)
        self._formats: list[Format] = []
        self._selectors, settings, families = list[Selector](), [], dict[Hashable, int]()
        for decoder in self.decoders:
            self._formats += filter(None, [decoder.values, *decoder.keys.values()])
            for selector in decoder.selectors:
                source = selector.source
                readers = decoder.values if source.paths() else None, decoder.keys.get(source.id.key_format or "")
                self._selectors.append(selector)
                places = (self._formats.index(each) if each else None for each in readers)
                settings.append(query_settings(selector, families, *places))
        self._kernels = [kernel.get().Reader(list(map(decoder_settings, self._formats)), settings) for _ in range(2)]
        self.handed_back = 0  # records

    def read(self, batches: Sequence[RecordBatch], first: int, where: str) -> Iterator[tuple[Selections, int]]:
        """A second thread reads the later part of a large fetch, also while the caller counts the earlier."""
        if any(batch.is_old for batch in batches):
            yield from super().read(batches, first, where)
            return
        while batches:
            starts, split, later = [batch.start for batch in batches], len(batches), None
            if starts[-1] - starts[0] >= _WORTH_A_THREAD:
                split = math.ceil(len(batches) * _OWN_SHARE)
                later = _HELPER.submit(self._kernels[1].read, batches[0].fetched, starts[split:], first)
            done = 0
            while done < split:
                step = self._kernels[0].read(batches[0].fetched, starts[done:split], first)
                done += yield from self._take(step, batches[done:], first, where)
            if later:
                done += yield from self._take(later.result(), batches[done:], first, where)
            batches = batches[done:]

    def _take(
        self, step: Any, batches: Sequence[RecordBatch], first: int, where: str
    ) -> Generator[tuple[Selections, int], None, int]:
        """Returns the number of batches that are done."""
        count, columns, unusual, frames = step
        if frames and self._learn(frames):
            return 0
        if not count:
            self.handed_back += batches[0].size
            yield from super().read(batches[:1], first, where)
            return 1
        selections = self._with_unusual(columns, list(starmap(Record, unusual)))
        yield selections, max(batches[count - 1].next_offset, first)
        return int(count)

    def select_rows(self, offsets: Ints, rows: Sequence[object]) -> Selections:
        held = [each.for_kernel() for each in rows.columns.values()] if isinstance(rows, ColumnRows) else [None]
        try:
            if isinstance(rows, ColumnRows) and None not in held:
                columns, unusual = self._kernels[0].read_columns([*rows.columns], held, len(rows))
            else:
                columns, unusual = self._kernels[0].read_values(list(map(as_json, rows)))
        except TypeError:  # a cell holds half a surrogate pair
            return super().select_rows(offsets, rows)
        for numbers, _, _ in columns:
            numbers[0] = offsets[np.frombuffer(numbers[0], np.int64)]
        return self._with_unusual(columns, [Record(int(offsets[n]), 0, as_json(rows[n])) for n in unusual])

    def _with_unusual(self, columns: list[Any], unusual: list[Record]) -> Selections:
        selections = {each.query: _selection(each, *own) for each, own in zip(self._selectors, columns, strict=True)}
        self.handed_back += len(unusual)
        if unusual:
            for query, more in self.select(unusual).items():
                selections[query] += more
        return selections

    def _learn(self, frames: list[tuple[int, bytes]]) -> bool:
        """Whether the kernel now knows another schema. May raise SchemasNeeded."""
        learnt = False
        for place, reader in enumerate(self._formats):
            for frame, plan in reader.plans([frame for own, frame in frames if own == place]).items():
                learnt |= self._kernels[0].learn(place, frame, plan)
                _HELPER.submit(self._kernels[1].learn, place, frame, plan).result()
        return learnt


def _selection(selector: Selector, columns: list[Any], filtered: int, names: dict[bytes, int]) -> Selection:
    """With `names`, the kernel has numbered the groups as it met them."""
    rows = Rows._make(map(np.frombuffer, columns, _COLUMNS))
    if not selector.source.frequency_of:
        rows = rows._replace(tokens=np.zeros(len(rows.hashes), np.uint64))
    if names:
        words = (name.decode(errors="surrogateescape") for name in sorted(names, key=names.__getitem__))
        groups = [selector.grouping.named([word] if word else []) for word in words]
        is_kept = np.array([group is not None for group in groups])[rows.groups]
        filtered += int(np.count_nonzero(rows.is_first & ~is_kept))
        rows = rows._replace(groups=np.array([group or 0 for group in groups], np.int64)[rows.groups])
        rows = Rows._make(column[is_kept] for column in rows)
    return Selection(rows, filtered, 0, [], selector.grouping.take_names())
