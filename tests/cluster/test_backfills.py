"""A past that a topic no longer has, does not have yet, or has much of."""

import pytest
from kafka import TopicPartition

from stream_app.windows.times import DAY, HOUR, now, rfc3339
from tests.cluster.harness import NOISELESS, wait_for
from tests.helpers import command, refusal


@pytest.fixture
def start():
    return now() // DAY * DAY - 3 * DAY


def configure(site, start, **keys):
    site.configure({"noiseless": NOISELESS}, window="1d", snapshot_every=None, start=start and rfc3339(start), **keys)


def checked(site):
    result = command("check", site.config)
    assert result.returncode == 0, result.stderr
    # These topics have a few events, which end long before now. That has a warning, and a test, of its own.
    return "".join(line for line in result.stdout.splitlines(keepends=True) if "and the last event is of" not in line)


def delete_before(site, offset):
    with site.admin() as admin:
        admin.delete_records({TopicPartition(site.topic, 0): offset})


def test_a_backfill_over_lost_records_is_refused_until_it_is_allowed_or_deployed(site, start):
    site.create_topic(retention_ms="-1")
    for hours in (-2, -1, 1, 30):
        site.send([{"user": hours}], timestamp_ms=start + hours * HOUR)
    configure(site, start)
    delete_before(site, 1)
    assert "warning: streams" not in checked(site)
    delete_before(site, 3)
    message = refusal("check", site.config)
    assert f"whole only from {rfc3339(start + 30 * HOUR)[:16]}" in message and rfc3339(start + 2 * DAY) in message
    worker = site.worker()
    assert worker.process.wait(60) == 1 and "allow_gaps" in worker.log and not any(r.value for r in site.read("shards"))
    configure(site, start, allow_gaps=True)
    site.worker()
    site.estimate("noiseless")
    configure(site, start)
    assert "lost records" not in checked(site)
    site.prefix += "b"
    site.send([{"user": 1}])
    delete_before(site, 4)
    configure(site, None)
    assert "so it leaves out the windows up to" in checked(site)
    configure(site, None, allow_gaps=True)
    assert "the first window's figure may be low" in checked(site)


def test_loaded_history_is_judged_by_its_own_times(site, start):
    site.create_topic()
    site.send({"user": n, "t": start + n * HOUR} for n in range(-3, 40))
    configure(site, start, time="t")
    delete_before(site, 2)
    assert "warning: streams" not in checked(site)
    delete_before(site, 10)
    assert f"whole only from {rfc3339(start + 7 * HOUR)[:16]}" in refusal("check", site.config)


def test_compaction_is_a_gap_once_it_has_removed_a_record(site, start):
    site.create_topic(cleanup_policy="compact", segment_ms="100", min_cleanable_dirty_ratio="0.01")
    site.send([{"user": 1}], key=b"1", timestamp_ms=start + HOUR)
    configure(site, start)
    assert "warning: streams" not in checked(site)
    wait_for(lambda: site.send([{"user": 1}], key=b"1") or site.read("events")[0].offset > 0)
    assert "lost records to" in refusal("check", site.config)


def test_history_that_is_not_loaded_yet_is_warned_of_before_anything_is_written(site, start):
    site.create_topic()
    configure(site, start, time="t")
    assert "is empty, so a worker publishes past windows as 0" in checked(site)
    worker = site.worker()
    worker.says("load any history first")
    assert worker.stop() == 0 and not any(record.value for record in site.read("shards"))
    site.send([{"user": 1, "t": now()}])
    assert "seems to have no event from before" in checked(site)
    site.send({"user": n, "t": start + n * 60_000} for n in range(200))
    assert "warning: streams" not in checked(site)


def test_a_window_that_is_read_again_and_drafted_on_the_other_thread_has_every_id(site, start):
    site.create_topic()
    ids = 4_200_000
    site.send({"t": start + 2 * DAY, "user": list(range(first, first + 20_000))} for first in range(0, ids, 20_000))
    exact = {"publish": "count", "kind": "exact", "epsilon": 1e4, "buckets": None, "levels": None, "id": "user[]"}
    days = {"window": "1d", "snapshot_every": None, "start": rfc3339(start), "end": rfc3339(start + 3 * DAY)}
    site.configure({"web": exact}, time="t", **days)
    site.worker()
    assert wait_for(lambda: site.estimate("web")["value"]) == ids
