"""Which source reads which topic into which of a stream's windows."""

import logging
from dataclasses import replace
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config, Input, Stream
from ...config.sources import read_source
from ...config.table import Table
from ...inputs.events.source import Source
from ...windows.times import LAST_TIME, rfc3339
from ..agreements.history import IdReading, StreamHistory
from ..agreements.registration import id_digest, section

log = logging.getLogger(__name__)


class WindowedInput(NamedTuple):
    topic: str
    source: Source
    reading: int
    since: int
    until: int


def inputs_of(config: Config, stream: Stream, history: StreamHistory) -> tuple[list[WindowedInput], int]:
    """The log decides how ids are read, not the file. Also gives the latest reading that this worker can vouch for."""
    found, known, readings = list[WindowedInput](), 0, history.readings
    for number, reading in enumerate(readings):
        until = readings[number + 1].since if number + 1 < len(readings) else LAST_TIME
        if until <= max(reading.since, history.drafted - 1) and until < LAST_TIME:
            continue
        if inputs := _inputs(config, stream, reading, is_only=len(readings) == 1):
            found += [WindowedInput(each.topic, each.source, number, reading.since, until) for each in inputs]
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
    try:
        inputs = tuple(
            Input(each.topic, read_source(Table("", settings, config.folder, None), bool(config.registry)), settings)
            for each, settings in zip(stream.inputs, reading.settings, strict=False)
        )
    except KorsketchError:
        return ()
    return inputs if id_digest(replace(stream, inputs=inputs)) == reading.ids else ()
