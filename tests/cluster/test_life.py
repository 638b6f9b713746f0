"""`status`, `remove` and `[privacy]` on a real broker, and the log's two back ends."""

import asyncio
import json

import pytest

from stream_app.config.model import Connection
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.errors import retry_while_away
from stream_app.kafka.log import KafkaLog
from stream_app.records.commits import Partition
from stream_app.records.outgoing import Outgoing
from stream_app.stages.logs import EARLIEST, LATEST, MemoryLog
from stream_app.windows.times import now
from tests.cluster.harness import Deployment, wait_for
from tests.helpers import command, refusal

COUNT = {"publish": "count", "kind": "exact", "epsilon": 1, "buckets": None, "levels": None, "snapshot_every": None}
ROLLING = COUNT | {"window": "1000s", "slide": "2s"}


@pytest.fixture(params=["memory", "kafka"])
def log(request, site):
    site.create_topic(2)
    cluster = Cluster(Connection((site.bootstrap,)))
    memory = MemoryLog(now(), [Partition(site.topic, number) for number in range(2)])
    yield memory if request.param == "memory" else KafkaLog(cluster)
    cluster.close()


def test_a_log_gives_back_what_was_appended(log, site):
    first, second = log.partitions([site.topic, "absent"])
    before = log.now()
    log.append(Outgoing(*second, b"k%d" % n, b"v" if n else None) for n in range(5))
    assert [(r.offset, r.key, r.value) for r in log.read(second)][:2] == [(0, b"k0", None), (1, b"k1", b"v")]
    assert [record.offset for record in log.read(second, 3)] == [3, 4] and not list(log.read(first))
    assert [log.offsets({second: at})[second] for at in (EARLIEST, LATEST, before, now() + 10**6)] == [0, 5, 0, -1]
    assert [record.offset for record in log.sample({second: range(1, 4)}, 2)[second]] == [1, 2]
    assert asyncio.run(retry_while_away(log.commits, site.prefix, [first, second])) == {}
    assert log.compacted_until(second, 0) == 0


def status(site):
    result = command("status", site.config, "--json")
    assert result.returncode == 0, result.stderr
    return {each["name"]: each for each in json.loads(result.stdout)["streams"]}


def hashes(site, name):
    """Every one that can still be read, also behind a tombstone."""
    return [record for record in site.read("shards") if record.key.startswith(b"%s/ids/" % name) and record.value]


def test_deleted_hashes_leave_the_brokers_log_while_a_worker_runs_and_after_remove(own_broker, tmp_path):
    with Deployment(own_broker.bootstrap, tmp_path) as site:
        site.create_topic()
        site.create_topic(8, f"{site.prefix}.shards", cleanup_policy="compact", max_compaction_lag_ms="3000")
        site.configure({"ends": ROLLING, "dropped": ROLLING})
        assert status(site)["ends"]["state"] == "waiting"
        (worker := site.worker()).says("ingest role has")
        site.send({"user": n} for n in range(100))
        wait_for(lambda: hashes(site, b"ends") and hashes(site, b"dropped"))
        assert "still in the group" in refusal("remove", site.config, "--all", "--yes") and worker.stop() == 0
        site.configure({"ends": ROLLING | {"end": "2026-01-01"}})
        worker = site.worker()
        wait_for(lambda: not hashes(site, b"ends"))
        assert worker.stop() == 0 and "dropped it, and it still holds ids" in command("check", site.config).stdout
        assert [status(site)[name]["state"] for name in ("ends", "dropped")] == ["ended", "absent"]
        cluster = Cluster(Connection((site.bootstrap,)))
        shards = f"{site.prefix}.shards"
        # No segment closes by itself now. The ratio stands for the hour after which the cleaner takes a closed one.
        slow = {"segment.ms": 600_000, "max.compaction.lag.ms": 3_600_000, "min.cleanable.dirty.ratio": 0}
        assert cluster.alter_topic(shards, slow)
        assert "still has ends" in refusal("remove", site.config, "ends") and hashes(site, b"dropped")
        assert command("remove", site.config, "dropped").returncode == 0
        wait_for(lambda: not hashes(site, b"dropped"))
        settings = cluster.topic_settings(shards)[1]
        assert (settings["segment.ms"], settings["max.compaction.lag.ms"]) == ("600000", "3600000")
        assert "removed" in command("status", site.config).stdout
        cluster.close()


def test_a_trial_is_deleted_but_for_its_input_and_a_shared_topic(site):
    def left():
        with site.admin() as admin:
            names = [*admin.list_topics(), *(group["group_id"] for group in admin.list_groups())]
        return sorted(name.removeprefix(site.prefix) for name in names if name.startswith(site.prefix))

    site.create_topic()
    for is_shared in (False, True):
        site.configure({"web": COUNT}, tables={"privacy": {"epsilon": 3, "period": "8s"}})
        worker = site.worker()
        site.estimate("web")
        assert worker.metric("privacy_epsilon_limit", None) == {None: 3} and worker.stop() == 0
        if is_shared:
            site.send([{}], f"{site.prefix}.sketches", key=b"theirs/1/2")
            site.configure({"web": COUNT, "copy": COUNT}, tables={"privacy": {"epsilon": 3, "period": "8s"}})
            assert (worker := site.worker()).process.wait(60) == 1 and "could reveal epsilon 6" in worker.log
            assert not any(record.key.startswith(b"copy/") for record in site.read("shards"))
        assert "add --yes" in refusal("remove", site.config, "--all") and len(left()) > 5
        assert "account goes" in command("remove", site.config, "--all", "--yes").stdout
        assert left() == [".events", ".sketches"][: 1 + is_shared]
