"""Which source reads which topic into which of a stream's windows."""

import logging
from dataclasses import replace
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config, Input, Stream
from ...config.sources import read_source
from ...config.table import Table
from ...inputs.events.selection import Query
from ...windows.times import LAST_TIME, rfc3339
from ..agreements.history import IdReading, StreamHistory
from ..agreements.registration import id_digest, section

log = logging.getLogger(__name__)


class WindowedInput(NamedTuple):
    topic: str
    query: Query
    reading: int
    since: int
    until: int
    owner: str  # the stream whose events these are: a member, for a merge of counts


def query_of(stream: Stream, one: Input) -> Query:
    return Query(one.source, stream.scheme.layout.seed, stream.scheme.normalize)


def inputs_of(config: Config, stream: Stream, history: StreamHistory) -> tuple[list[WindowedInput], int]:
    """The log decides how ids are read, not the file. Also gives the latest reading that this worker can vouch for."""
    found, known, readings = list[WindowedInput](), 0, history.readings
    owners = [owner.name for owner in stream.members or [stream] for _ in owner.inputs]
    for number, reading in enumerate(readings):
        until = readings[number + 1].since if number + 1 < len(readings) else LAST_TIME
        if until <= max(reading.since, history.drafted - 1) and until < LAST_TIME:
            continue
        if inputs := _inputs(config, stream, reading, is_only=len(readings) == 1):
            found += [
                WindowedInput(each.topic, query_of(stream, each), number, reading.since, until, owner)
                for each, owner in zip(inputs, owners, strict=True)
            ]
            known = number
        elif until < LAST_TIME:
            log.warning(
                "%s: how its ids were read before %s is not known here, so the window that ends then gets no more",
                section(stream),
                rfc3339(until),
            )
    return found, known


def _inputs(config: Config, stream: Stream, reading: IdReading, is_only: bool) -> tuple[Input, ...]:
    """Empty if the logged settings name a schema's file that has gone, or that would now give other ids."""
    if reading.ids == id_digest(stream) or (reading.ids is None and is_only):
        return stream.inputs
    tables = [Table("", settings, config.folder, None) for settings in reading.settings]
    try:
        inputs = tuple(
            Input(each.topic, read_source(table, bool(config.registry), stream.windows.calendar), table.values)
            for each, table in zip(stream.inputs, tables, strict=False)
        )
    except KorsketchError:
        return ()
    return inputs if id_digest(replace(stream, inputs=inputs)) == reading.ids else ()
