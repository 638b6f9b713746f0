"""Prints where each stream and merge stands that the deployment has ever had, and the epsilon spent in all.

It needs no worker, and changes nothing. Its output is for the operator alone.

example: korsketch status configs/minimal.toml
"""

import argparse
import json
from contextlib import closing
from typing import NamedTuple

from korsketch import KorsketchError

from ..config.model import Config
from ..stages.agreements.history import StreamHistory
from ..stages.agreements.life import Life, lives
from ..stages.agreements.promise import rounded_up, scope, spent
from ..stages.agreements.registration import planned
from ..stages.agreements.standing import events_of, state_of
from ..stages.startup.journal import Journal
from ..windows.times import LAST_TIME, now, rfc3339
from .common import options

_STATES = ("stopped", "ended", "waiting", "running")  # a merge has the first that one of its streams has
_HEADER = (
    "name",
    "state",
    "published through",
    "next figure",
    "left out",
    "epsilon, added up",
    "holds ids until",
    "reason",
)


class _Row(NamedTuple):
    name: str
    state: str
    reason: str
    published_through: str | None = None
    next_figure: str | None = None
    windows_left_out: int = 0
    epsilon_spent: float = 0.0
    holds_ids_until: str | None = None

    def cells(self) -> tuple[str, ...]:
        holds = "you act" if self.holds_ids_until == rfc3339(LAST_TIME) else self.holds_ids_until
        times = self.published_through, self.next_figure
        figures = f"{self.windows_left_out:,}", f"{self.epsilon_spent:g}"
        return self.name, self.state, *(each or "-" for each in (*times, *figures, holds)), self.reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--json", action="store_true", help="print one object")
    options.add_database(parser, "show the account that `batch` keeps there")


def run(arguments: argparse.Namespace) -> None:
    config, is_batch = options.config_of(arguments), arguments.db is not None
    logged, holders = _from_database(config, arguments.db) if is_batch else _from_kafka(config)
    show(config, logged, holders, now(), arguments.json, is_batch)


def _from_kafka(config: Config) -> tuple[dict[str, StreamHistory], set[str]]:
    """And the names that hold ids."""
    from ..kafka.cluster import Cluster
    from ..kafka.log import KafkaLog

    with closing(Cluster(config.connection)) as cluster:
        (journal := Journal(KafkaLog(cluster), config, is_dry=True)).read()
    return journal.histories, set(filter(journal.holds_ids, journal.histories))


def _from_database(config: Config, given: str) -> tuple[dict[str, StreamHistory], set[str]]:
    from ..database.account import Account
    from ..database.connection import Database

    with (database := Database(given)).reading() as (connection, owner):
        if owner != "batch":
            raise KorsketchError(
                f"{database.name} is a copy of the estimates topic, and has no account; leave out --db"
            )
        return Account(connection, config).histories(), set()


def show(
    config: Config, logged: dict[str, StreamHistory], holders: set[str], time: int, as_json: bool, is_batch: bool
) -> None:
    found = lives(config, planned(config, logged, time))
    rows = {name: _row(name, life, name in holders, time, is_batch) for name, life in sorted(found.items())}
    rows |= {name: _of_merge(config, name, rows) for name in sorted(config.merges.keys() - rows.keys())}
    epsilon, delta = spent(config, found)
    if as_json:
        streams = [row._asdict() for row in rows.values()]
        print(json.dumps({"epsilon_spent": epsilon, "delta": delta, "streams": streams}))
        return
    table = [_HEADER, *(row.cells() for row in rows.values())]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    limit = f" of {config.privacy.epsilon:g} {scope(config.privacy)}" if config.privacy else ", added up"
    print(
        f"Spent so far, for one id: epsilon {rounded_up(epsilon)}{limit}"
        + (f", with delta {delta:g}" if delta > 0 else "")
    )


def _row(name: str, life: Life, holds_ids: bool, now: int, is_batch: bool) -> _Row:
    history, (state, reason) = life.history, state_of(life, now, is_batch)
    is_counting = state in ("running", "waiting") and history.deployed < LAST_TIME and not is_batch
    published = min(history.drafted, history.done)
    if holds_ids and life.is_over:
        reason += "; its state goes once a worker runs" if life.stream else ""
    until = life.holds_until(now) if is_counting else LAST_TIME if holds_ids else None
    return _Row(
        name,
        state,
        "; ".join([reason, *events_of(life)]),
        rfc3339(published) if published > history.schedule.origin else None,
        rfc3339(life.next) if life.stream and life.next else None,
        life.windows_left_out,
        float(life.epsilon_spent),
        None if until is None else rfc3339(min(until, LAST_TIME)),
    )


def _of_merge(config: Config, name: str, rows: dict[str, _Row]) -> _Row:
    """One of sketches or shares, which has no private state."""
    ours = [rows[stream.name] for stream in config.streams_behind(name)]
    state = min((row.state for row in ours), key=_STATES.index, default="running")
    reason = f"it merges what {', '.join(config.merges[name])} publish, at no cost"
    if len(ours) < len(config.merges[name]):
        return _Row(name, state, reason)
    through, due = (
        min(each or "" for each in times) or None for times in zip(*(row[3:5] for row in ours), strict=True)
    )
    return _Row(name, state, reason, through, due, max(row.windows_left_out for row in ours))
