"""The tables, and what can go wrong in opening them."""

import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from korsketch import KorsketchError
from stream_app.database import figures
from stream_app.database.connection import Database
from stream_app.database.tables import estimates
from stream_app.records.estimates import Figure, read_figure
from tests.database.nights import Nights, query
from tests.helpers import refusal
from tests.postgres import PASSWORD

GOLDEN = Path(__file__).parents[1] / "golden"
TIMES = {"window_start": "2026-01-02T00:00:00Z", "window_end": "2026-01-03T00:00:00Z", "as_of": "2026-01-03T00:00:00Z"}
FIGURE = {"version": 1, "name": "web", "quantity": "distinct", "value": 0.1, "low": 0.0, "high": 1e15 / 3} | TIMES
FIGURE |= {"confidence": 0.95, "epsilon": 1.0, "saturated": False}


def add(db, documents, owner="tail"):
    with Database(db).writing(owner) as connection:
        figures.add(connection, [read_figure(json.dumps(each).encode()) for each in documents])


def test_every_field_has_its_column_and_comes_back_as_it_was(db):
    fields = {"group_name" if each == "group" else each for each in Figure.__struct_fields__}
    assert set(estimates.c.keys()) == {"key", *fields}
    whole = {"warning": "w", "cohort": "2026-01-01T00:00:00Z", "delta": 1e-9, "unclamped": -2.0, "times": 3}
    groups = ["ios", "iOS", "ios ", "007", "7", "1e3", "'); drop table estimates; --", "%(a)s :b", "é", "e\u0301", "😀"]
    documents = [FIGURE, *(FIGURE | whole | {"group": group, "groups_per_id": 1} for group in groups)]
    add(db, [*documents, FIGURE | {"value": 5}, FIGURE | {"group": "\0"}, FIGURE | {"times": 2**70}])
    add(db, [FIGURE | {"value": 6}])
    with Database(db).reading() as (connection, _):
        found = list(map(msgspec.json.decode, figures.records(connection)))
    assert found == sorted(documents, key=lambda each: each.get("group", "").encode())


def test_writers_that_start_together_make_the_tables_once(db):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: add(db, [FIGURE]), range(4)))
    assert query(db, "select version, owner, writes from korsketch") == [(1, "tail", 4)]


def test_a_follower_gets_what_is_added_also_before_its_latest(db, monkeypatch):
    monkeypatch.setattr(figures, "_POLL", 0)
    add(db, [FIGURE])
    news = figures.follow(Database(db))

    def taken():
        found = []
        while values := next(news)[0]:
            found += [read_figure(value)[0].as_of[8:13] for value in values]
        return found

    assert (taken(), taken()) == (["03T00"], [])
    add(db, [FIGURE | {"window_end": "2026-01-04T00:00:00Z", "as_of": "2026-01-04T00:00:00Z"}])
    assert taken() == ["04T00"]
    add(db, [FIGURE | {"as_of": "2026-01-02T12:00:00Z"}])
    assert "02T12" in taken()


def test_a_database_has_one_owner_and_a_version(db):
    add(db, [FIGURE])
    with pytest.raises(KorsketchError, match="belongs to `korsketch tail`"):
        add(db, [], "batch")
    query(db, "update korsketch set version = 2")
    with pytest.raises(KorsketchError, match="upgrade korsketch"):
        add(db, [])


def test_an_account_that_has_lost_a_table_is_refused(db):
    add(db, [], "batch")
    query(db, "drop table korsketch_journal")
    with pytest.raises(KorsketchError, match="restore a backup"):
        add(db, [], "batch")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (":memory:", "in memory"),
        ("sqlite://", "in memory"),
        ("", "in memory"),
        ("sqlite:///file:a?mode=memory&uri=true", "in memory"),
        ("no/such/folder.db", "check the path"),
        ("my.toml", "not a database"),
        ("theirs.db", "a table estimates of its own"),
        ("nosuch://host/db", "install its driver"),
        ("postgresql://ann@host:port/db", "no valid URL"),
    ],
)
def test_a_bad_database_gets_one_line(tmp_path, name, words):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as theirs:
        theirs.execute("create table estimates (a)")
    assert words in refusal(*Nights(tmp_path, name, 1).configure().words(0, 1), cwd=tmp_path)


@pytest.mark.parametrize("reader", ["status", "dashboard"])
def test_a_reader_makes_no_database(tmp_path, reader):
    nights = Nights(tmp_path, tmp_path / "typo.db", 1).configure()
    assert "holds no figures yet" in refusal(reader, nights.config, "--db", nights.db) and not nights.db.exists()


@pytest.mark.slow
def test_no_password_is_shown(tmp_path, postgres, monkeypatch):
    url = postgres.new_database()
    monkeypatch.setenv("KORSKETCH_DB_PASSWORD", "wrong-" + PASSWORD)
    said = Nights(tmp_path, url, 1).configure().refusal(0, 1)
    assert "KORSKETCH_DB_PASSWORD" in said
    for given in (url.replace("ann@", "ann:wrong-one@"), url + "?password=wrong-one"):
        said += Nights(tmp_path, given, 1).refusal(0, 1)
    assert "wrong-" not in said


def test_the_first_format_opens_whole_and_goes_on(tmp_path):
    nights = Nights(tmp_path, str(tmp_path / "old.db"))
    with closing(sqlite3.connect(nights.db)) as connection:
        connection.executescript((GOLDEN / "database_1.sql").read_text())
    before = query(nights.db, "select * from estimates order by key")
    streams = {"web": {"cohorts": 1}, "sides": {"by": "side", "groups": ["a", "b"]}}
    found = nights.configure(streams, epsilon=1).run(0, 3)
    assert len(before) == 11 and len(found) == 17 and nights.status()[0] == 6
    assert set(before) < set(query(nights.db, "select * from estimates"))
