"""Which source reads which topic into which of a stream's windows."""

import logging
from typing import NamedTuple

from ...config.model import Config, Input, Stream
from ...inputs.events.selection import Query
from ...windows.times import LAST_TIME, rfc3339
from ..agreements.history import Period, StreamHistory
from ..agreements.periods import inputs_in
from ..agreements.registration import section

log = logging.getLogger(__name__)


class WindowedInput(NamedTuple):
    topic: str
    query: Query
    reading: int
    revision: int
    since: int
    until: int
    owner: str  # the stream whose events these are: a member, for a merge of counts


def query_of(stream: Stream, one: Input) -> Query:
    return Query(one.source, stream.scheme.seed, stream.scheme.normalize)


def inputs_of(config: Config, stream: Stream, history: StreamHistory) -> tuple[list[WindowedInput], Period]:
    """The log decides how events are read, not the file. Also gives the latest period that this worker vouches for."""
    found, periods = list[WindowedInput](), history.periods
    known, needed = periods[0], history.schedule.open_from(history.drafted - 1)
    owners = [owner.name for owner in stream.members or [stream] for _ in owner.inputs]
    for number, period in enumerate(periods):
        until = min((later.since for later in periods[number + 1 :]), default=LAST_TIME)
        if until <= max(period.since, needed) and until < LAST_TIME:
            continue
        if inputs := inputs_in(config, stream, history, period):
            place = period.reading, period.revision, period.since, until
            found += [
                WindowedInput(each.topic, query_of(stream, each), *place, owner)
                for each, owner in zip(inputs, owners, strict=True)
            ]
            known = period
        elif until < LAST_TIME:
            log.warning(
                "%s: how its events were read before %s is not known here, so the window that ends then gets no more",
                section(stream),
                rfc3339(until),
            )
    return found, known
