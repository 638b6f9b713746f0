"""A folder of daily exports, and the nightly job on it."""

import json
import random
from datetime import date, timedelta

import sqlalchemy as sql

from stream_app.database.connection import Database
from tests.helpers import command, config_text

DAILY = {"time": "t", "window": "1d", "start": "2026-01-01", "publish": "count", "kind": "exact"}


def day(number):
    return str(date(2026, 1, 1) + timedelta(number))


class Nights:
    def __init__(self, folder, db, days=12):
        self.folder, self.db, self.config, source = folder, db, folder / "my.toml", random.Random(1)
        self.users = [set(source.sample(range(300), 100 + n)) for n in range(days)]
        for number, users in enumerate(self.users):
            rows = (f"{user},{day(number)}T{user % 24:02}:30:00Z,{'ab'[user % 2]}\n" for user in users)
            (folder / f"{day(number)}.csv").write_text("user,t,side\n" + "".join(rows))

    def configure(self, *tables, **keys):
        self.config.write_text(config_text(*tables, **DAILY | keys))
        return self

    def words(self, first, until):
        files = [self.folder / f"{day(number)}.csv" for number in range(first, until)]
        return ["batch", self.config, "--db", self.db, "--until", day(until), "--json", *files]

    def run(self, first, until, *flags):
        result = command(*self.words(first, until), *flags)
        assert result.returncode == 0, result.stderr
        self.said = result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    def refusal(self, first, until, *flags):
        result = command(*self.words(first, until), *flags)
        assert (result.returncode, result.stdout) == (1, "") and "Traceback" not in result.stderr, result.stderr
        return result.stderr.splitlines()[-1]

    def status(self):
        found = json.loads(command("status", self.config, "--db", self.db, "--json").stdout)
        return found["epsilon_spent"], {each["name"]: each for each in found["streams"]}


def query(db, text):
    with Database(db).reading() as (connection, _):
        result = connection.execute(sql.text(text))
        return result.all() if result.returns_rows else None


def values(figures, name="web", quantity="distinct"):
    return [round(each["value"]) for each in figures if (each["name"], each["quantity"]) == (name, quantity)]
