"""Exact counts through real workers."""

import json
import signal

from kafka import TopicPartition

from stream_app.windows.times import DAY
from tests.cluster.harness import wait_for
from tests.helpers import T0, command

EXACT = {"publish": "count", "kind": "exact", "epsilon": 1e4}
DAYS = {"window": "1d", "snapshot_every": None, "time": "t", "start": "2026-01-01", "end": "2026-01-04"}
DAYS |= {"buckets": None, "levels": None}


def send(site, *days):
    site.create_topic()
    site.send({"user": n, "t": f"2026-01-0{day}T09:00:00Z"} for day, ids in enumerate(days, 1) for n in ids)


def values(site, name, quantity):
    found = {r.key: json.loads(r.value) for r in site.read("estimates")}.values()
    return [each["value"] for each in found if (each["name"], each["quantity"]) == (name, quantity)]


def test_cohorts_outlive_a_crash_and_their_hashes_are_deleted_when_no_window_needs_them(site):
    send(site, range(100), range(60, 130), range(90, 140))
    site.configure({"visits": EXACT | {"cohorts": 2}}, **DAYS)
    assert "in 4 windows, and spend up to 35000" in command("check", site.config).stdout
    assert site.worker(crash=("SIGKILL", "after", "done")).process.wait(90) == -signal.SIGKILL
    site.worker()
    wait_for(lambda: len(values(site, "visits", "retained")) == 3)
    assert (values(site, "visits", "new"), values(site, "visits", "retained")) == ([100, 30, 10], [40, 10, 30])

    def hashes():
        return {record.key: record.value for record in site.read("shards") if b"/ids/" in record.key}

    wait_for(lambda: hashes() and not any(hashes().values()))


def test_past_max_ids_one_stream_stops_and_goes_on_when_the_limit_is_raised(site):
    send(site, range(10), range(500), range(20))
    site.configure({"small": EXACT | {"max_ids": 100}, "other": EXACT}, **DAYS)
    (worker := site.worker()).says("more ids than max_ids")
    wait_for(lambda: values(site, "other", "distinct") == [10, 500, 20] and values(site, "small", "distinct"))
    assert values(site, "small", "distinct") == [10] and worker.stop() == 0
    usual, strict = command("check", site.config), command("check", site.config, "--strict")
    assert "max_ids" in usual.stdout and (usual.returncode, strict.returncode) == (0, 1)
    site.configure({"small": EXACT | {"max_ids": 1000}, "other": EXACT}, **DAYS)
    site.worker()
    wait_for(lambda: values(site, "small", "distinct") == [10, 500, 20])
    site.configure({"small": EXACT | {"max_ids": 100}, "other": EXACT}, **DAYS)
    assert "has stopped" not in command("check", site.config).stdout


def test_a_window_that_overflowed_is_left_out_if_its_input_has_expired_meanwhile(site):
    site.create_topic(retention_ms="-1")
    for day, ids in enumerate([10, 500, 20, 30]):
        site.send(({"user": n} for n in range(ids)), timestamp_ms=T0 + day * DAY + 1)
    days = DAYS | {"time": None, "end": "2026-01-05"}
    site.configure({"small": EXACT | {"max_ids": 100}}, **days)
    (worker := site.worker()).says("more ids than max_ids")
    assert wait_for(lambda: values(site, "small", "distinct")) == [10] and worker.stop() == 0
    with site.admin() as admin:
        admin.delete_records({TopicPartition(site.topic, 0): 300})
    site.configure({"small": EXACT | {"max_ids": 1000}}, **days)
    site.worker().says("leaves out the windows up to 2026-01-03")
    wait_for(lambda: values(site, "small", "distinct") == [10, 20, 30])
