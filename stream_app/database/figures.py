"""The table `estimates`."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import msgspec
import sqlalchemy as sql
from msgspec import UNSET

from korsketch.internal import brief

from ..records.estimates import Figure
from ..records.sketches import Span
from ..stages.logs import Away
from .connection import Database
from .tables import estimates, lock, releases

log = logging.getLogger(__name__)
_AT_ONCE = 500  # keys in one query
_POLL = 2  # seconds
_COLUMNS = {field: "group_name" if field == "group" else field for field in Figure.__struct_fields__}


def add(connection: sql.Connection, figures: Iterable[tuple[Figure, Span]]) -> None:
    """Those whose keys are new. The transaction must hold the lock."""
    unread = iter(figures)
    while some := list(islice(unread, _AT_ONCE)):
        rows = {figure.key(span).decode(): _row(figure) for figure, span in reversed(some) if _fits(figure)}
        known = set(connection.scalars(sql.select(estimates.c.key).where(estimates.c.key.in_(rows))))
        if new := [{"key": key, **row} for key, row in reversed(rows.items()) if key not in known]:
            connection.execute(estimates.insert(), new)


def _row(figure: Figure) -> dict[str, Any]:
    return {column: None if (value := getattr(figure, field)) is UNSET else value for field, column in _COLUMNS.items()}


def _fits(figure: Figure) -> bool:
    """Ours all do. A stranger's record must not hold up those behind it."""
    values = msgspec.structs.astuple(figure)
    if any(("\0" in each if type(each) is str else type(each) is int and abs(each) >= 2**63) for each in values):
        log.warning("skipped a record of %s: SQL cannot hold one of its values", brief(figure.name))
        return False
    return True


def records(connection: sql.Connection, *conditions: sql.ColumnElement[bool]) -> Iterator[bytes]:
    """As the estimates topic would have them, the oldest first."""
    query = sql.select(*(estimates.c[column] for column in _COLUMNS.values())).where(*conditions)
    for row in connection.execute(
        query.order_by(estimates.c.as_of, estimates.c.key), execution_options={"yield_per": 5000}
    ):
        yield msgspec.json.encode({field: v for field, v in zip(_COLUMNS, row, strict=True) if v is not None})


def follow(
    database: Database, streams: Iterable[str] = (), take: Callable[[Iterable[bytes]], object] = list
) -> Iterator[tuple[Iterable[bytes], str]]:
    """Records, of which some may be repeats, and the state. `take` gets the latest release of each of those streams."""
    seen: dict[str, tuple[int, str]] = {}  # by name: how many rows it had, and the latest one's time
    writes, last_problem = None, ""
    while True:
        try:
            with database.reading() as (connection, _):
                if writes != (latest := connection.scalar(sql.select(lock.c.writes))):
                    newest = sql.select(releases.c.record).order_by(releases.c.as_of.desc()).limit(1)
                    for stream in streams:
                        take(connection.scalars(newest.where(releases.c.stream == stream)))
                    for some in _news(connection, seen):
                        yield some, "live" if writes is not None else "loading"
            writes, last_problem = latest, ""
        except Away as error:
            if last_problem != str(error):
                log.warning("waiting: %s", last_problem := str(error))
        yield [], "no database" if last_problem else "live"
        time.sleep(_POLL)


def _news(connection: sql.Connection, seen: dict[str, tuple[int, str]]) -> Iterator[list[bytes]]:
    totals = sql.select(estimates.c.name, sql.func.count(), sql.func.max(estimates.c.as_of)).group_by(estimates.c.name)
    for name, count, latest in connection.execute(totals).all():
        had, since = seen.get(name, (0, None))
        conditions = [estimates.c.name == name]
        if (
            since
            and connection.scalar(sql.select(sql.func.count()).where(*conditions, estimates.c.as_of <= since)) == had
        ):
            conditions.append(estimates.c.as_of > since)
        unread = records(connection, *conditions)
        while some := list(islice(unread, 5000)):
            yield some
        seen[name] = count, latest
