"""`tail --db` and `dashboard --db`, between a real broker and a real PostgreSQL."""

import json

from tests.cluster.harness import get, wait_for
from tests.dashboard.pages import record
from tests.database.nights import query
from tests.helpers import KORSKETCH, command
from tests.postgres import PASSWORD, postgres_server


def test_tail_takes_each_key_once_and_carries_on_after_the_database_has_been_away(site, monkeypatch):
    monkeypatch.setenv("KORSKETCH_DB_PASSWORD", PASSWORD)
    site.configure()
    topic, values = f"{site.prefix}.estimates", [record(hours_ago=n) for n in (3, 2, 1)]
    with postgres_server() as server:
        tail = site.run(*KORSKETCH, "tail", site.config, "--db", db := server.new_database())
        tail.says("does not exist yet")
        site.create_topic(1, topic)
        site.send([values[0], b"junk", values[0]], topic)
        wait_for(lambda: query(db, "select count(*) from estimates") == [(1,)])
        dashboard = site.run(*KORSKETCH, "dashboard", site.config, "--db", db, "--port=0")
        wait_for(lambda: json.loads(get(f"{dashboard.url}/estimates.json")[1]))
        server.stop()
        site.send(values, topic)
        tail.says("waiting: postgresql://")
        server.start()
        wait_for(lambda: json.loads(get(f"{dashboard.url}/estimates.json")[1]) == list(map(json.loads, values)))
        assert command("tail", site.config, "--db", db, "--no-follow").returncode == 0
        assert query(db, "select count(*) from estimates") == [(3,)] and PASSWORD not in tail.log + dashboard.log
